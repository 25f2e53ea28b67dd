"""What keeps a robot off a piece of ground."""

NONE, WALL, OVERHANG, STEP, STEEP, DROP, OTHER_LEVEL = range(7)

GLASS = 16
"""What only a sonar has heard. No scan holds it, so it lies past the numbers that scans store."""

NAMES = {
    WALL: "wall",
    OVERHANG: "low headroom",
    STEP: "step",
    STEEP: "steep ground",
    DROP: "drop",
    OTHER_LEVEL: "another level",
}

HIDDEN = 7
"""No hazard yet: the ground falls out of view, over a drop or a crest. A closer look will tell."""

MARGINAL = 8
"""Added to a hazard that is within the noise of its limit. It opens no ground, but nor does it
close any that a robot may be on."""
