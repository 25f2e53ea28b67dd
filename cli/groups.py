"""A group of commands that imports only the one that is run."""

import importlib

import click


def lazy_group(name: str, subcommands: tuple[str, ...], summary: str) -> click.Group:
    """Each subcommand is `command` in the module `<name>_<subcommand>`."""

    class Lazy(click.Group):
        def list_commands(self, ctx: click.Context) -> list[str]:
            return list(subcommands)

        def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
            if cmd_name not in subcommands:
                return None
            module = importlib.import_module(f"trigpoint.cli.{name}_{cmd_name}")
            subcommand: click.Command = module.command
            return subcommand

    return Lazy(name, help=summary)
