"""`trigpoint completion`: the script that lets a shell complete the command line."""

import click
from click.shell_completion import get_completion_class


@click.command("completion")
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"], case_sensitive=False))
@click.pass_context
def command(ctx: click.Context, shell: str) -> None:
    """Print the script that completes commands, flags, choices and paths in a shell.

    \b
    bash, in ~/.bashrc:               eval "$(trigpoint completion bash)"
    zsh, in ~/.zshrc after compinit:  eval "$(trigpoint completion zsh)"
    fish, in config.fish:             trigpoint completion fish | source
    """
    completer = get_completion_class(shell)
    assert completer is not None
    click.echo(completer(ctx.find_root().command, {}, "trigpoint", "_TRIGPOINT_COMPLETE").source())
