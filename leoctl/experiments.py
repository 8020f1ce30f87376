"""Commands that run many plans: compare, sweep and reproduce."""

import typer

commands = typer.Typer()
