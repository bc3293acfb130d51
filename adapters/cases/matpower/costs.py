"""MATPOWER's generator costs, as convex quadratics and convex pieces."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from adapters.cases.conventions import COST_PER_MW, note_no_costs
from adapters.cases.report import Findings
from adapters.cases.table import Table
from optimizer.model.arrays import Floats
from optimizer.model.grid import CostPieces

_PIECEWISE = 1


def read_costs(table: Table | None, ids: Sequence[str], findings: Findings) -> tuple[Floats, CostPieces]:
    """Returns each unit's quadratic, linear and constant coefficients in three rows, and the pieces."""
    coefficients = np.zeros((3, len(ids)))
    if not table:
        note_no_costs(findings)
        coefficients[1] = COST_PER_MW
        return coefficients, CostPieces()
    if len(table) not in (len(ids), 2 * len(ids)):
        raise table.fault(0, f"there are {len(table)} rows for {len(ids)} generators")
    if len(table) > len(ids):
        findings.defaults.add("the case prices reactive power; those costs are not used")

    table.columns = ["model", "startup", "shutdown", "n"]
    model, count = table.codes("model", None, range(1, 3)), table.integers("n")
    pieces: list[tuple[int, float, float]] = []
    for unit, label in enumerate(ids):
        values = _values(table, unit, int(count[unit]) * (2 if model[unit] == _PIECEWISE else 1))
        if model[unit] != _PIECEWISE:
            if values[:-3].any():
                raise table.fault(
                    unit, "the cost is cubic or higher; give a quadratic or piecewise-linear one"
                )
            coefficients[:, unit] = np.r_[0.0, 0.0, 0.0, values][-3:]
            continue
        mw, cost = values[0::2], values[1::2]
        if len(mw) < 2 or (np.diff(mw) <= 0).any():
            raise table.fault(unit, "a piecewise-linear cost needs two or more points, in rising order of MW")
        hull = _lower_hull(mw, cost)
        if (cost - np.interp(mw, mw[hull], cost[hull])).max() > 1e-6 * np.abs(cost).max():
            findings.suspect.add(
                "the piecewise-linear cost is not convex; its convex envelope is used", label
            )
        for left, right in pairwise(hull):
            slope = (cost[right] - cost[left]) / (mw[right] - mw[left])
            pieces.append((unit, slope, cost[left] - slope * mw[left]))
    generator, slopes, intercepts = np.array(pieces, dtype=float).reshape(-1, 3).T
    return coefficients, CostPieces(generator.astype(np.int64), slopes, intercepts)


def _values(table: Table, row: int, count: int) -> Floats:
    cells = table.rows[row][4:]
    if not 0 <= count <= len(cells):
        raise table.fault(row, f"n calls for {count} values, and the row has {len(cells)}")
    rows = [[cell] for cell in cells[:count]]
    return Table(table.source, table.name, ["a cost"], rows, [table.lines[row]] * count).numbers("a cost")


def _lower_hull(x: Floats, y: Floats) -> list[int]:
    hull: list[int] = []
    for c in range(len(x)):
        while len(hull) > 1:
            a, b = hull[-2:]
            if (y[b] - y[a]) * (x[c] - x[b]) < (y[c] - y[b]) * (x[b] - x[a]):
                break
            hull.pop()
        hull.append(c)
    return hull
