"""Draws office floors with a ring of corridor, doors of many widths, and furniture legs."""

import math
from itertools import pairwise

import numpy as np
from PIL import Image, ImageDraw

from trigpoint.maps.occupancy.grid import FREE, OCCUPIED, Grid

RESOLUTION = 0.05
DOORS = (0.6, 0.75, 0.85, 0.9, 0.95, 1.0, 1.0, 1.2)  # [m]


def furnished_floor(seed: int) -> tuple[Grid, tuple[float, float]]:
    """The floor, turned by any angle, and a start in its corridor."""
    draw = np.random.default_rng(seed)
    half = complex(draw.uniform(9, 15), draw.uniform(4.5, 6))  # of the block inside the ring
    corridor, wall = draw.uniform(1.6, 2.4), draw.uniform(0.1, 0.3)
    turn = np.exp(1j * draw.uniform(0, math.pi / 2) * (seed % 2))
    middle = abs(half) + 12
    image = Image.new("1", (round(2 * middle / RESOLUTION),) * 2)
    pen = ImageDraw.Draw(image)

    def on_map(place: complex) -> complex:
        return complex(place * turn + middle * (1 + 1j))

    def box(west: float, east: float, south: float, north: float, is_free: bool = True) -> None:
        corners = [(west, south), (east, south), (east, north), (west, north)]
        pixels = [on_map(complex(*corner)) / RESOLUTION for corner in corners]
        pen.polygon([(pixel.real, pixel.imag) for pixel in pixels], fill=int(is_free))

    def legs(x: float, y: float, length: float, width: float, side: float) -> None:
        for leg_x in np.linspace(x - length / 2, x + length / 2, 2 + int(length)):
            for leg_y in (y - width / 2, y + width / 2):
                box(leg_x, leg_x + side, leg_y, leg_y + side, False)

    def rooms(reach: float, front: float, back: float) -> None:
        way = math.copysign(wall, back - front)
        count = round(2 * reach / draw.uniform(4, 6))
        for west, east in pairwise(np.linspace(-reach, reach, count + 1)):
            box(west + wall, east - wall / 2, front + way, back)
            door = draw.uniform(west + wall + 0.1, east - wall - 1.3)
            box(door, door + draw.choice(DOORS) - RESOLUTION, front - way, front + 2 * way)
            x, y = (west + east) / 2 + draw.uniform(-0.6, 0.6), front + 0.65 * (back - front)
            length = draw.uniform(1.0, 2.2)
            legs(x, y, length, 0.8, 0.06)
            for _ in range(draw.integers(1, 5)):
                legs(
                    x + length * draw.uniform(-0.5, 0.5),
                    y + draw.choice((-0.7, 0.7)),
                    0.3,
                    0.3,
                    0.02,
                )

    outer = half + corridor * (1 + 1j)
    box(-outer.real, outer.real, -outer.imag, outer.imag)
    box(-half.real, half.real, -half.imag, half.imag, False)
    for side in (-1, 1):
        rooms(half.real - wall, side * half.imag, side * wall)
        rooms(outer.real, side * outer.imag, side * (outer.imag + draw.uniform(4, 6)))
    start = on_map(1j * (half.imag + corridor / 2))
    cells = np.where(np.asarray(image), FREE, OCCUPIED).astype(np.int8)
    return Grid(cells, RESOLUTION), (round(start.real, 2), round(start.imag, 2))
