"""`trigpoint rover`: steer from a range image, and cross rough ground."""

import importlib

import click

SUBCOMMANDS = ("drive", "steer")


class _Subcommands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(SUBCOMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in SUBCOMMANDS:
            return None
        module = importlib.import_module(f"trigpoint.cli.rover_{cmd_name}")
        subcommand: click.Command = module.command
        return subcommand


@click.group("rover", cls=_Subcommands)
def command() -> None:
    """Steer a rover from a range image, and cross rough ground."""
