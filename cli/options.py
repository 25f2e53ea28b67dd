"""The value types and options that commands share."""

import json
import unicodedata
from typing import Any

import click

from trigpoint.runtime.files import InputError
from trigpoint.runtime.text import parse_number


class _Point(click.ParamType):  # type: ignore[type-arg]  # Not generic in click 8.2.
    name = "X,Y"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> tuple[float, float]:
        parts = unicodedata.normalize("NFKC", str(value)).strip("()[] ").split(",")
        try:
            x, y = map(parse_number, parts)
        except ValueError:
            self.fail(
                f"{value!r} is not a point. Write two finite numbers with decimal points and a "
                "comma between them, such as 4.5,-2.",
                param,
                ctx,
            )
        return x, y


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


POINT = _Point()
BASELINE = _Baseline()
SEED = click.IntRange(0, 2**63 - 1)
POSITIVE = _Amount(zero_allowed=False)
NON_NEGATIVE = _Amount(zero_allowed=True)

json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON object instead of text."
)
resolution_option = click.option(
    "--resolution", type=POSITIVE, metavar="M", help="Metres a pixel, when MAP is a bare image."
)


def check_pace(processes: bool, speed: float | None, faults: int | None) -> None:
    """Refuse flags that do not go with the choice between virtual time and processes."""
    from trigpoint.deploy.fleetfile import SPEEDS

    if faults is not None and processes:
        raise InputError("--faults works in virtual time. Leave out --processes.")
    if speed is not None and not processes:
        raise InputError("--speed needs --processes. Virtual time runs as fast as it can.")
    if speed is not None and not SPEEDS[0] <= speed <= SPEEDS[1]:
        raise InputError(f"--speed {speed:g} is out of range. Use {SPEEDS[0]:g} to {SPEEDS[1]:g}.")


def print_json(result: object) -> None:
    """Print strict JSON, which has no NaN or infinity."""
    click.echo(json.dumps(result, allow_nan=False))
