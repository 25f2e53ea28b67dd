"""`trigpoint rover`: steer from a range image, and cross rough ground."""

from trigpoint.cli.groups import lazy_group

command = lazy_group(
    "rover", ("drive", "steer"), "Steer a rover from a range image, and cross rough ground."
)
