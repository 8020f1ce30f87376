"""Commands that show a finished run."""

import typer

commands = typer.Typer()
