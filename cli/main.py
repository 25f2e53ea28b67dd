"""The `trigpoint` command, and the rules that all its subcommands follow.

A subcommand raises InputError for bad input (exit 2) and click.ClickException for work that ran
and failed (exit 1). Either becomes one line on standard error, as does every warning.
"""

import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NoReturn

import click
from click.shell_completion import add_completion_class

from trigpoint.cli.completion import JoiningBashComplete
from trigpoint.cli.support.groups import CommandGroup
from trigpoint.cli.support.options import INTERRUPTED
from trigpoint.cli.support.terminal import printable
from trigpoint.common.errors import InputError
from trigpoint.common.files import full_disk_behind
from trigpoint.common.input_files import noting_inputs
from trigpoint.common.version import __version__

FAILED, BAD_INPUT = 1, 2

# Each command is `command` in the module of its name. The summaries are here so that listing the
# commands imports none of them.
COMMANDS = {
    "survey": "Survey a site with three cooperating robots.",
    "plan": "Plan the scan stations for a known floor plan.",
    "rover": "Steer a rover from a range image, and cross rough ground.",
    "corridor": "Measure clutter by sonar, remember it, and choose routes by it.",
    "deploy": "Write each host's systemd units, settings and keys.",
    "device": "Probe an instrument, emulate one, or decode what one sent.",
    "doctor": "Check a fleet, and say what to mend.",
    "fleet": "Set up a fleet, see how it is, and command its job.",
    "node": "Run one node of a fleet.",
    "replay": "Run today's actors on a recorded run, and compare.",
    "trace": "Inspect and compare traces.",
    "report": "Draw the report of a run.",
    "export": "Write an earlier survey's results in today's formats.",
    "sweep": "Run a command with many fault seeds.",
    "map": "Inspect a map, or make one from a point cloud.",
    "path": "Find the shortest path between two points of a map.",
    "completion": "Print the script that completes commands in a shell.",
}


class _Root(CommandGroup):
    def summary(self, ctx: click.Context, name: str) -> str:
        return COMMANDS[name]


root = _Root(
    "",
    tuple(COMMANDS),
    help="Run fleets of robots as plain Python actors.",
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
click.version_option(__version__, message="trigpoint %(version)s")(root)
add_completion_class(JoiningBashComplete)


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    with warnings.catch_warnings(), noting_inputs():
        warnings.showwarning = lambda message, *_, **__: _say("warning", str(message))
        sys.exit(_run(arguments))


def _run(arguments: Sequence[str] | None) -> int:
    colour = False if os.environ.get("NO_COLOR") else None
    try:
        with _naming_a_full_disk():
            # Click itself ends quietly when the reader of standard output has gone.
            status = root.main(arguments, "trigpoint", standalone_mode=False, color=colour)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return BAD_INPUT
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "trigpoint"
        _say("error", f"{error.format_message()} See `{command} --help`.")
        return BAD_INPUT
    except InputError as error:
        _say("error", str(error))
        return BAD_INPUT
    except click.ClickException as error:
        _say("error", error.format_message())
        return error.exit_code
    except OSError as error:
        _say("error", f"{error.filename}: {error.strerror}." if error.filename else str(error))
        return FAILED
    except MemoryError:
        _say("error", "out of memory. Use a smaller or coarser map.")
        return FAILED
    except click.Abort:
        _say("error", "interrupted.")
        return INTERRUPTED
    return status if isinstance(status, int) else 0


@contextmanager
def _naming_a_full_disk() -> Iterator[None]:
    """It is work that failed and not bad input, whichever writer met it and whatever that said."""
    try:
        yield
    except Exception as error:
        if (full := full_disk_behind(error)) is None:
            raise
        text = str(error)
        if isinstance(full, OSError):
            where = f"{full.filename}: " if full.filename else ""
            text = (
                f"the disk is full ({where}{full.strerror}). "
                "Free some space, or write to another disk."
            )
        raise click.ClickException(" ".join([text, *getattr(error, "__notes__", ())])) from error


def _say(kind: str, message: str) -> None:
    # A live line of progress replaces sys.stderr, to keep what is written above itself.
    click.echo(f"{kind}: {printable(' '.join(message.splitlines()))}", file=sys.stderr)
