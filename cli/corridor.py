"""`trigpoint corridor`: the corridor robot, its logs and its store."""

from trigpoint.cli.groups import lazy_group

command = lazy_group(
    "corridor",
    ("forget", "index", "route", "run", "show"),
    "Measure clutter by sonar, remember it, and choose routes by it.",
)
