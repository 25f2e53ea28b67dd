"""Scenario files: the people, doors and glass of a simulated site, as TOML."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from trigpoint.common.errors import InputError
from trigpoint.common.files import write_atomically
from trigpoint.common.toml_tables import Fixed, Key, Nested, Pair, Schema, Table, Whole, read_table
from trigpoint.maps.meshes.mesh import Mesh
from trigpoint.maps.occupancy.grid import Grid
from trigpoint.planning.geometry import Point
from trigpoint.sim.survey.panels import distance_to_segment
from trigpoint.sim.survey.scenario import Door, Pane, Scenario

VERSION = 1
MOST_PEOPLE, MOST_PANELS, MOST_INTERVALS = 100, 200, 1000
SHORTEST_PANEL = 0.05  # [m]
OVERHANG = 0.5  # [m] an end may lie this far beyond the site's edge, as in its outer wall


def read_scenario(path: Path, site: Grid | Mesh) -> Scenario:
    """Read a scenario file, and check it against its site."""
    top = read_table(path)
    if (version := Whole("version", 1, 1_000_000).read(top)) != VERSION:
        top.fail("version", f"is {version}, but only {VERSION} can be read. Upgrade Trigpoint.")
    scenario: Scenario = _SCENARIO.read(top)
    for name, panel in _named_panels(scenario):
        for key, point in (("from", panel.start), ("to", panel.end)):
            if extent := _extent_if_outside(site, point):
                top.fail(
                    f"{name}.{key}",
                    f"is {point[0]:.10g},{point[1]:.10g}, which is off the site: {extent}. "
                    "Give a point in the site's own metres, as for --start.",
                )
    return scenario


def write_scenario(scenario: Scenario, path: Path) -> None:
    if scenario.scripted:
        raise ValueError("a scenario file cannot hold scripted people")
    write_atomically(path, _SCENARIO.to_toml(scenario))


def check_clear_of_glass(
    path: Path, scenario: Scenario, starts: Mapping[str, Point], radius: float
) -> None:
    for name, panel in _named_panels(scenario):
        for robot, start in starts.items():
            if (
                isinstance(panel, Pane)
                and distance_to_segment(start, panel.start, panel.end) < radius
            ):
                raise InputError(
                    f"{path}: `{name}` cuts through {robot}, where that starts. Move one of them."
                )


def _named_panels(scenario: Scenario) -> Iterator[tuple[str, Door | Pane]]:
    yield from ((f"doors[{number}]", door) for number, door in enumerate(scenario.doors, 1))
    yield from ((f"glass[{number}]", pane) for number, pane in enumerate(scenario.glass, 1))


def _extent_if_outside(site: Grid | Mesh, point: Point) -> str | None:
    if isinstance(site, Mesh):
        corners = site.bounds[:, :2]
        nearest = np.clip(point, *corners)
    else:
        size = site.width, site.height
        corners = site.to_metres([(0, 0), (size[0], 0), (0, size[1]), size])
        with np.errstate(all="ignore"):
            nearest = site.to_metres(np.clip(site.to_cells(point), 0, size))
    if math.dist(point, nearest) <= OVERHANG:
        return None
    (west, south), (east, north) = corners.min(axis=0), corners.max(axis=0)
    return f"x runs from {west:.2f} to {east:.2f}, and y from {south:.2f} to {north:.2f}"


@dataclass(eq=False)
class _Panels(Nested):
    """The tables `[[key]]`, which complaints count from 1."""

    def parse(self, table: Table) -> Any:
        wanted = f"[[{self.name}]], in double brackets, above each one"
        entries = table.typed(self.name, list, wanted)
        if not all(isinstance(entry, dict) for entry in entries):
            table.fail(self.name, f"is of the wrong type. Write {wanted}.")
        if len(entries) > MOST_PANELS:
            table.fail(self.name, f"has {len(entries):,} entries. The limit is {MOST_PANELS}.")
        return tuple(
            self.schema.read(Table(table.path, entry, table, f"{self.name}[{number}]"))
            for number, entry in enumerate(entries, 1)
        )

    def to_toml(self, value: Any, place: str) -> str:
        return "\n".join(self.schema.to_toml(entry, f"[{place}]") for entry in value)


class _Intervals(Key):
    """Pairs of seconds, in any order. Those that overlap or touch become one."""

    def parse(self, table: Table) -> Any:
        wanted = "pairs of simulated seconds, such as [[0, 900], [1800, inf]]"
        pairs = table.typed(self.name, list, wanted)
        if not all(isinstance(pair, list) and len(pair) == 2 for pair in pairs):
            table.fail(self.name, f"is not a list of pairs. Write {wanted}.")
        if len(pairs) > MOST_INTERVALS:
            table.fail(self.name, f"has {len(pairs):,} intervals. The limit is {MOST_INTERVALS:,}.")
        merged: list[tuple[float, float]] = []
        for shuts, opens in sorted(self._interval(table, *pair) for pair in pairs):
            if merged and shuts <= merged[-1][1]:
                shuts, opens = merged[-1][0], max(merged.pop()[1], opens)
            merged.append((shuts, opens))
        return tuple(merged)

    def _interval(self, table: Table, first: object, last: object) -> tuple[float, float]:
        shuts = table.finite(self.name, first)
        opens = math.inf if last == math.inf else table.finite(self.name, last)
        if not 0 <= shuts < opens:
            table.fail(
                self.name,
                f"has [{shuts:g}, {opens:g}]. Write when the door shuts, from 0 on, and then a "
                "later time at which it opens.",
            )
        return shuts, opens


def _long_enough(table: Table, panel: Door | Pane) -> Door | Pane:
    if math.dist(panel.start, panel.end) < SHORTEST_PANEL:
        table.fail("to", f"is within {SHORTEST_PANEL:g} m of `from`. Give the two ends.")
    return panel


_ENDS = Pair("from", attribute="start"), Pair("to", attribute="end")
_SCENARIO = Schema(
    Fixed("version", VERSION),
    Whole("people", 0, MOST_PEOPLE),
    _Panels(
        "doors",
        Schema(*_ENDS, _Intervals("closed"), into=Door, finish=_long_enough),
    ),
    _Panels("glass", Schema(*_ENDS, into=Pane, finish=_long_enough)),
    into=Scenario,
)
