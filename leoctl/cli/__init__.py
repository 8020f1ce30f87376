"""The command line: flags in, text out. One module per group of commands."""
