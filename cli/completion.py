"""`trigpoint completion`: the script that lets a shell complete the command line."""

import click
from click.shell_completion import BashComplete, get_completion_class


class JoiningBashComplete(BashComplete):
    """Bash cuts words at = and :, which would make three arguments of 1.5:50."""

    def get_completion_args(self) -> tuple[list[str], str]:
        before, incomplete = super().get_completion_args()
        words: list[str] = []
        joining = False
        for piece in (*before, incomplete):
            is_cut = piece in ("=", ":")
            if words and (joining or is_cut):
                words[-1] += piece
            else:
                words.append(piece)
            joining = is_cut
        return words[:-1], words[-1]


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
