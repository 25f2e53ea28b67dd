"""The value types and the flags that commands share. Each shared flag is defined once, here."""

import json
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import click
from click.shell_completion import CompletionItem

from trigpoint.common.errors import InputError
from trigpoint.common.numbers import parse_number, parse_percent

INTERRUPTED = 130  # The exit status after Ctrl-C.

Function = TypeVar("Function", bound=Callable[..., Any])


class _Path(click.ParamType):  # type: ignore[type-arg]  # Not generic in click 8.2.
    """A path that the shell completes. Its reader checks it, and has the better message."""

    def __init__(self, name: str) -> None:
        self.name = name

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Path:
        return Path(value)

    def shell_complete(
        self, ctx: click.Context, param: click.Parameter, incomplete: str
    ) -> list[CompletionItem]:
        return [CompletionItem(incomplete, type=self.name)]


class _Point(click.ParamType):  # type: ignore[type-arg]  # Not generic in click 8.2.
    def __init__(self, *, height_allowed: bool = False) -> None:
        self.name = "X,Y[,Z]" if height_allowed else "X,Y"
        self._counts = (2, 3) if height_allowed else (2,)

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> tuple[float, ...]:
        parts = unicodedata.normalize("NFKC", str(value)).strip("()[] ").split(",")
        with suppress(ValueError):
            if len(parts) in self._counts:
                return tuple(map(parse_number, parts))
        return self.fail(
            f"{value!r} is not a point. Write two finite numbers with decimal points and a "
            "comma between them, such as 4.5,-2.",
            param,
            ctx,
        )

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        return self.name


class _Amount(click.ParamType):  # type: ignore[type-arg]  # Not generic in click 8.2.
    name = "number"

    def __init__(self, *, zero_allowed: bool) -> None:
        self._zero_allowed = zero_allowed

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        try:
            number = parse_number(str(value))
        except ValueError as error:
            self.fail(f"{error}.", param, ctx)
        if number < 0 or (number == 0 and not self._zero_allowed):
            wanted = "of 0 or more" if self._zero_allowed else "above 0"
            self.fail(f"{value} is too small. Use a number {wanted}.", param, ctx)
        return number


class _Percent(click.ParamType):  # type: ignore[type-arg]  # Not generic in click 8.2.
    name = "percent"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        try:
            return parse_percent(str(value))
        except ValueError as error:
            self.fail(f"{error}.", param, ctx)


class _Baseline(click.ParamType):  # type: ignore[type-arg]  # Not generic in click 8.2.
    name = "MIN:MAX"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> tuple[float, float]:
        try:
            shortest, longest = map(parse_number, str(value).split(":"))
        except ValueError:
            self.fail(f"{value!r} is not two distances in metres, such as 1.5:50.", param, ctx)
        return shortest, longest


class _Seed(click.IntRange):
    def _describe_range(self) -> str:
        return "0 to 2^63 - 1"  # Click would spell out nineteen digits.


FILE, FOLDER = _Path("file"), _Path("dir")
POINT = _Point()
BASELINE = _Baseline()
PERCENT = _Percent()
SEED = _Seed(0, 2**63 - 1)
POSITIVE = _Amount(zero_allowed=False)
NON_NEGATIVE = _Amount(zero_allowed=True)

json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON object instead of text."
)
resolution_option = click.option(
    "--resolution", type=POSITIVE, metavar="M", help="Metres a pixel, for a bare image."
)
overwrite = click.option("--overwrite", is_flag=True, help="Replace earlier results.")
clouds = click.option(
    "--cloud", "clouds", type=click.Choice(["e57", "ply", "pcd"], case_sensitive=False),
    multiple=True, help="Write the cloud in this format too, beside cloud.laz. Repeatable.",
)  # fmt: skip
spacing = click.option(
    "--spacing", type=POSITIVE, metavar="M",
    help="Thin the cloud to one point in each cube of this side.",
)  # fmt: skip
seed = click.option(
    "--seed", type=SEED, default=0, metavar="N", help="Chooses the noise.  [default: 0]"
)
scan_range = click.option(
    "--range", "scan_range", type=POSITIVE, default=20.0, metavar="M", show_default=True,
    help="How far the scanner sees.",
)  # fmt: skip
baseline = click.option(
    "--baseline", type=BASELINE, default="1.5:50", show_default=True,
    help="The allowed distance between parent and child at a sighting.",
)  # fmt: skip
max_step = click.option(
    "--max-step", type=POSITIVE, default=0.15, metavar="M", show_default=True,
    help="The highest step and deepest dip that a robot can cross.",
)  # fmt: skip
emulate = click.option(
    "--emulate", is_flag=True, help="Use the real drivers, on emulators whose wheels slip."
)
processes = click.option(
    "--processes", is_flag=True, help="Run each node as a process, over loopback."
)
faults = click.option(
    "--faults", type=SEED, metavar="SEED", help="Inject faults, chosen by this seed."
)
actors = click.option(
    "--actor", "actors", metavar="NAME", multiple=True, help="Only this actor. Repeatable."
)
settings = click.option(
    "--set", "assignments", metavar="KEY=VALUE", multiple=True, help="Change a setting. Repeatable."
)
tolerance = click.option(
    "--tolerance", type=NON_NEGATIVE, default=1e-9, metavar="X", show_default=True,
    help="How far floats may differ: relative, and absolute below 1.",
)  # fmt: skip


def out(job: str | None) -> Callable[[Function], Function]:
    """With no `job` to name a folder after, it is required."""
    text = _with_default("The folder for the results.", job and f"runs/{job}-N")
    return click.option("--out", type=FOLDER, metavar="DIR", required=job is None, help=text)


def start(default: str, *, height_allowed: bool = False) -> Callable[[Function], Function]:
    text = _with_default("Where to start, in the map's metres.", default)
    return click.option("--start", type=_Point(height_allowed=height_allowed), help=text)


def radius(default: float, *, zero_allowed: bool = False) -> Callable[[Function], Function]:
    return click.option(
        "--radius", type=NON_NEGATIVE if zero_allowed else POSITIVE, default=default, metavar="M",
        show_default=True, help="A robot's radius.",
    )  # fmt: skip


def speed(default: str) -> Callable[[Function], Function]:
    text = _with_default("Simulated seconds a second, with --processes or --watch.", default)
    return click.option("--speed", type=POSITIVE, metavar="K", help=text)


def coverage(**details: Any) -> Callable[[Function], Function]:
    text = "End once this much of the floor is seen."
    return click.option("--coverage", metavar="PERCENT", show_default=True, help=text, **details)


def store(default: str | None = None) -> Callable[[Function], Function]:
    """With no `default` to describe, it is required."""
    text = _with_default("The store of remembered corridors.", default)
    return click.option("--store", type=FILE, metavar="FILE", required=default is None, help=text)


def trip(*, required: bool) -> Callable[[Function], Function]:
    return together(
        click.option(
            "--from", "start", required=required, metavar="A", help="The junction to start at."
        ),
        click.option("--to", "goal", required=required, metavar="B", help="The junction to reach."),
    )


def together(*flags: Callable[[Any], Any]) -> Callable[[Function], Function]:
    def decorate(function: Function) -> Function:
        for flag in reversed(flags):
            function = flag(function)
        return function

    return decorate


def _with_default(text: str, default: str | None) -> str:
    return f"{text}  [default: {default}]" if default else text


def split_setting(assignment: str) -> tuple[str, str]:
    key, equals, value = (part.strip() for part in assignment.partition("="))
    if not (key and equals):
        raise InputError(f"--set {assignment[:100]!r} is no setting. Write KEY=VALUE.")
    return key, value


def check_pace(processes: bool, speed: float | None, faults: int | None) -> None:
    """Refuse flags that do not go with the choice between virtual time and processes."""
    from trigpoint.deploy.config.fleet_schema import SPEEDS

    if faults is not None and processes:
        raise InputError("--faults works in virtual time. Leave out --processes.")
    if speed is not None and not processes:
        raise InputError("--speed needs --processes. Virtual time runs as fast as it can.")
    if speed is not None and not SPEEDS[0] <= speed <= SPEEDS[1]:
        raise InputError(f"--speed {speed:g} is out of range. Use {SPEEDS[0]:g} to {SPEEDS[1]:g}.")


def print_json(result: object) -> None:
    """Print strict JSON, which has no NaN or infinity."""
    click.echo(json.dumps(result, allow_nan=False))
