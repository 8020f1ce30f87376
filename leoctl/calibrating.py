"""The command that fits the queuing parameter by ping."""

import typer

commands = typer.Typer()
