"""The power entering each end of a branch, with its exact first and second derivatives.

With t the near bus's angle less the far one's, and u, v their voltage magnitudes:

    P = g_self u^2 + u v A        A = g_mutual cos t + b_mutual sin t        dA/dt = -B
    Q = -b_self u^2 + u v B       B = g_mutual sin t - b_mutual cos t        dB/dt = A

Derivatives are taken in the order (near angle, far angle, u, v).
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from optimizer.model.arrays import Bools, Complexes, Floats, Ints
from optimizer.model.grid import Grid
from optimizer.model.plan import OperatingPoint

LOWER_TRIANGLE = np.tril_indices(4)


@dataclass(frozen=True, eq=False)
class Ends:
    """Branch ends. In a whole grid, end e is branch e's from end, and e + len(branches) its to end."""

    near: Ints
    far: Ints
    own: Complexes  # self admittance
    mutual: Complexes

    @classmethod
    def of(cls, grid: Grid, tap: Floats | None = None) -> Self:
        b = grid.branches
        tap = b.tap if tap is None else tap
        series = 1 / (b.r + 1j * b.x)
        ratio = tap * np.exp(1j * np.radians(b.shift_deg))
        inner = series + 0.5j * b.charging
        return cls(
            near=np.r_[b.from_bus, b.to_bus],
            far=np.r_[b.to_bus, b.from_bus],
            own=np.r_[inner / tap**2 + b.shunt_from, inner + b.shunt_to],
            mutual=np.r_[-series / ratio.conj(), -series / ratio],
        )

    def only(self, on: Bools) -> Self:
        """The same ends, with no admittance where the branch is not in service."""
        both = np.concatenate([on, on])
        return type(self)(self.near, self.far, self.own * both, self.mutual * both)

    def take(self, rows: Ints, renumbered: Ints) -> Self:
        return type(self)(
            renumbered[self.near[rows]], renumbered[self.far[rows]], self.own[rows], self.mutual[rows]
        )


class Flows:
    def __init__(self, ends: Ends, angle: Floats, magnitude: Floats) -> None:
        self._own = ends.own
        self._u, self._v = magnitude[ends.near], magnitude[ends.far]
        turned = ends.mutual.conj() * np.exp(1j * (angle[ends.near] - angle[ends.far]))
        self._a, self._b = turned.real, turned.imag
        self._uv = self._u * self._v
        self.p: Floats = ends.own.real * self._u**2 + self._uv * self._a
        self.q: Floats = -ends.own.imag * self._u**2 + self._uv * self._b

    def gradients(self) -> tuple[Floats, Floats]:
        """Of P and of Q, each 4 x ends."""
        u, v, a, b = self._u, self._v, self._a, self._b
        uva, uvb = self._uv * a, self._uv * b
        return (
            np.array([-uvb, uvb, 2 * self._own.real * u + v * a, u * a]),
            np.array([uva, -uva, -2 * self._own.imag * u + v * b, u * b]),
        )

    def hessian(self, p_weight: Floats, q_weight: Floats) -> Floats:
        """Of p_weight P + q_weight Q: the ten entries of LOWER_TRIANGLE, by end."""
        c = p_weight * self._a + q_weight * self._b
        slope = q_weight * self._a - p_weight * self._b
        uvc, us, vs = self._uv * c, self._u * slope, self._v * slope
        square = 2 * (p_weight * self._own.real - q_weight * self._own.imag)
        return np.array([-uvc, uvc, -uvc, vs, -vs, square, us, -us, c, np.zeros(len(c))])


def end_power(grid: Grid, point: OperatingPoint) -> Complexes:
    """Per-unit power into every end; 0 where the branch is open or dead."""
    ends = Ends.of(grid)
    flows = Flows(ends, np.radians(point.va_deg), point.vm_pu)
    return np.asarray((flows.p + 1j * flows.q) * (np.tile(point.closed, 2) & (point.vm_pu[ends.far] > 0)))


def high_ends(grid: Grid) -> Ints:
    """For each transformer, the end at its high-side bus."""
    rows = grid.transformers.branch
    at_to_end = grid.branches.to_bus[rows] == grid.transformers.high_bus
    return np.asarray(rows + len(grid.branches) * at_to_end)
