"""`trigpoint rover`: steer from a range image, and cross rough ground."""

from trigpoint.cli.groups import Group

command = Group(
    "rover", ("drive", "steer"), help="Steer a rover from a range image, and cross rough ground."
)
