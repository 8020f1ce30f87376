"""Commands that describe a constellation without running it."""

import typer

commands = typer.Typer()
