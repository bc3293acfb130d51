"""A Pyomo relaxation compiled to arrays, with cuts for its convex shapes."""

from typing import Any

import numpy as np
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat
from scipy import sparse

from optimizer.bounds.envelopes import Model
from optimizer.model.arrays import Floats, Ints


class Matrices:
    """Minimise cost x + offset, with row_lower <= rows x <= row_upper, and every square and disc."""

    def __init__(self, m: Model) -> None:
        form = LinearStandardFormCompiler().write(m, format=StandardFormFormat.MIXED_STANDARD_FORM)
        variables = list(form.columns)
        column = {id(variable): place for place, variable in enumerate(variables)}

        def place(variable: Any) -> int:
            if id(variable) not in column:
                column[id(variable)] = len(variables)
                variables.append(variable)
            return column[id(variable)]

        def places(shapes: list[Any], *members: str) -> Ints:
            return np.array([[place(getattr(s, name)) for s in shapes] for name in members], dtype=np.int64)

        self.breakers: Ints = np.array([place(z) for z in m.z.values()], dtype=np.int64)
        self.transformers: Ints = np.array(m.transformers, dtype=np.int64)
        self.gic: Ints = np.array([place(m.gic[t]) for t in m.transformers], dtype=np.int64)
        self.allowed: Ints = np.array([place(m.allowed[t]) for t in m.transformers], dtype=np.int64)
        self.high_voltage: Ints = np.array([place(v) for v in m.high_voltage], dtype=np.int64)
        self.v_gic: Ints = np.array(
            [place(m.v_gic[t]) for t in m.transformers if m.high_voltage], dtype=np.int64
        )
        self.squares, self.discs = places(m.squares, "x", "a", "b"), places(m.discs, "x", "y", "radius")
        self.square_scale: Floats = np.array([square.scale for square in m.squares])
        self.disc_scale: Floats = np.array([disc.scale for disc in m.discs])
        self._ratios = [np.linspace(each.ratio[0], each.ratio[1], each.cuts) for each in m.squares]
        self._sides = [np.arange(disc.cuts) * 2 * np.pi / disc.cuts for disc in m.discs]

        self.size = len(variables)
        self.lower: Floats = np.array([-np.inf if v.lb is None else v.lb for v in variables], dtype=float)
        self.upper: Floats = np.array([np.inf if v.ub is None else v.ub for v in variables], dtype=float)
        self.integer: Ints = np.flatnonzero([v.is_integer() for v in variables])
        self.cost: Floats = np.zeros(self.size)
        self.cost[: form.c.shape[1]] = form.c.toarray()[0]
        self.offset = float(form.c_offset[0])
        self.rows = sparse.csr_array(form.A, dtype=float)
        self.rows.resize((self.rows.shape[0], self.size))
        sense, bound = np.array([row.bound_type for row in form.rows]), np.array(form.rhs, dtype=float)
        self.row_lower: Floats = np.where(sense <= 0, bound, -np.inf)
        self.row_upper: Floats = np.where(sense >= 0, bound, np.inf)

    def first_cuts(self) -> Any:
        """Rows that must be at most 0, spread evenly over each shape."""

        def spread(points: list[Floats]) -> tuple[Ints, Floats]:
            owner = np.repeat(np.arange(len(points)), [len(each) for each in points] or 0)
            return owner, np.concatenate([np.zeros(0), *points])

        return self._cuts(*spread(self._ratios), *spread(self._sides))

    def cuts_against(self, x: Floats, tolerance: float) -> Any:
        """The tangents that cut this point off from the shapes that it breaks."""
        value, a, b = x[self.squares]
        ratio = value / np.maximum(b, 1e-3)
        broken = (2 * ratio * value - ratio**2 * b) / self.square_scale - a > tolerance * (0.1 + np.abs(a))
        east, north, radius = x[self.discs]
        outside = np.hypot(east, north) > self.disc_scale * radius * (1 + tolerance) + 0.1 * tolerance
        sides = np.arctan2(north, east)[outside]
        return self._cuts(np.flatnonzero(broken), ratio[broken], np.flatnonzero(outside), sides)

    def _cuts(self, squares: Ints, ratio: Floats, discs: Ints, side: Floats) -> Any:
        # (x - ratio b)^2 >= 0 gives 2 ratio x - ratio^2 b <= scale a, whatever the ratio.
        on_squares = np.array([2 * ratio, -self.square_scale[squares], -(ratio**2)]) / np.maximum(
            np.abs(ratio), 1
        )
        on_discs = np.array([np.cos(side), np.sin(side), -self.disc_scale[discs]])
        values = np.hstack([on_squares, on_discs]).T
        columns = np.hstack([self.squares[:, squares], self.discs[:, discs]]).T
        values[np.abs(values) < 1e-12] = 0
        cuts = sparse.csr_array(
            (values.ravel(), columns.ravel(), np.arange(0, values.size + 1, 3)),
            shape=(len(values), self.size),
        )
        cuts.eliminate_zeros()
        return cuts
