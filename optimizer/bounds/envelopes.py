"""Convex envelopes, on Pyomo models.

Linear rows go into `m.rows`. The two convex shapes are only recorded, in `m.squares` and `m.discs`, so that
HiGHS can take them as cuts and a conic solver as they are.
"""

import math
from dataclasses import dataclass
from typing import Any

Model = Any
Term = Any  # a Pyomo variable, a linear expression or a number
Range = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Square:
    """x^2 <= scale x a x b, with a and b non-negative. x / b lies in `ratio`, where the first cuts go."""

    x: Term
    a: Term
    b: Term
    ratio: Range
    scale: float = 1.0
    cuts: int = 4


@dataclass(frozen=True, eq=False)
class Disc:
    """x^2 + y^2 <= (scale x radius)^2, with the radius non-negative."""

    x: Term
    y: Term
    radius: Term
    scale: float = 1.0
    cuts: int = 4


def within(m: Model, x: Term, bounds: Range, z: Term = 1.0) -> None:
    """On/off bounds: x is in its range when z is 1, and 0 when z is 0."""
    m.rows.add(x >= bounds[0] * z)
    m.rows.add(x <= bounds[1] * z)


def switched(m: Model, product: Term, z: Term, x: Term, bounds: Range) -> None:
    """product = z x. McCormick's envelope, which is exact for a binary z."""
    within(m, product, bounds, z)
    within(m, x - product, bounds, 1 - z)


def mccormick(
    m: Model, product: Term, x: Term, x_bounds: Range, y: Term, y_bounds: Range, z: Term = 1.0
) -> None:
    """product = x y, where x and y are both 0 when z is."""
    (x_low, x_high), (y_low, y_high) = x_bounds, y_bounds
    m.rows.add(product >= x_low * y + y_low * x - x_low * y_low * z)
    m.rows.add(product >= x_high * y + y_high * x - x_high * y_high * z)
    m.rows.add(product <= x_low * y + y_high * x - x_low * y_high * z)
    m.rows.add(product <= x_high * y + y_low * x - x_high * y_low * z)


def squared(m: Model, square: Term, x: Term, bounds: Range) -> None:
    """square = x^2: above the parabola and below its chord."""
    m.squares.append(Square(x, square, m.one, bounds, cuts=3))
    m.rows.add(square <= (bounds[0] + bounds[1]) * x - bounds[0] * bounds[1])


def cosine(m: Model, cs: Term, angle: Term, angle_squared: Term, widest: float, z: Term) -> None:
    """cs = z cos(angle), for |angle| <= widest <= pi/2, where the angle is 0 when z is."""
    m.squares.append(Square(angle, angle_squared, z, (-widest, widest), cuts=5))
    m.rows.add(cs <= z - (1 - math.cos(widest)) / widest**2 * angle_squared)
    m.rows.add(cs >= math.cos(widest) * z)


def sine(m: Model, sn: Term, angle: Term, widest: float, z: Term) -> None:
    """sn = z sin(angle), between the tangents at half the widest angle."""
    slope = math.cos(widest / 2)
    offset = math.sin(widest / 2) - slope * widest / 2
    within(m, sn - slope * angle, (-offset, offset), z)
    within(m, sn, (-math.sin(widest), math.sin(widest)), z)
