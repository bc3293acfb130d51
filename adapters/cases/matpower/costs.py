"""MATPOWER's generator costs, as convex quadratics and convex pieces."""

from collections.abc import Sequence

import numpy as np

from adapters.cases.conventions import COST_PER_MW, note_no_costs
from adapters.cases.report import Findings
from adapters.cases.table import Table, usable_numbers
from optimizer.model.arrays import Floats
from optimizer.model.grid import CostPieces

_PIECEWISE, _POLYNOMIAL = 1, 2
_POINTS_ON_A_CUBIC = 11


def read_costs(
    table: Table | None, ids: Sequence[str], range_mw: Floats, findings: Findings
) -> tuple[Floats, CostPieces]:
    """Returns each unit's quadratic, linear and constant coefficients in three rows, and the pieces.

    Costs play no part in GIC or in whether advice holds, so one that cannot be used is reported and no fault.
    """
    coefficients = np.zeros((3, len(ids)))
    if table and len(table) not in (len(ids), 2 * len(ids)):
        findings.suspect.add(
            f"{table.name} has {len(table)} rows for {len(ids)} generators, so it is not used"
        )
        table = None
    if not table:
        note_no_costs(findings)
        coefficients[1] = COST_PER_MW
        return coefficients, CostPieces()
    if len(table) > len(ids):
        findings.ignored.add("the case prices reactive power; those costs are not used")

    table.columns = ["model", "startup", "shutdown", "n"]
    model, count = table.peek("model", 0), table.peek("n", -1)
    pieces: list[tuple[int, float, float]] = []
    for unit, label in enumerate(ids):
        values = _values(table, unit, model[unit], count[unit])
        if values is None:
            findings.suspect.add(f"its cost cannot be used; {COST_PER_MW:g} $/MWh stands in", label)
            coefficients[1, unit] = COST_PER_MW
        elif model[unit] == _PIECEWISE:
            pieces += _pieces(unit, values[0::2], values[1::2], label, findings)
        elif values[:-3].any():
            findings.suspect.add("its cost is cubic or higher; straight pieces stand in", label)
            low, high = range_mw[unit]
            mw = np.linspace(low, max(high, low + 1), _POINTS_ON_A_CUBIC)
            pieces += _pieces(unit, mw, np.polyval(values, mw).astype(float), label, findings)
        else:
            coefficients[3 - len(values[-3:]) :, unit] = values[-3:]
    findings.suspect.add_where(
        "its cost is concave, so no bound on cost can be proven", ids, coefficients[0] < 0
    )
    generator, slopes, intercepts = np.array(pieces, dtype=float).reshape(-1, 3).T
    return coefficients, CostPieces(generator.astype(np.int64), slopes, intercepts)


def _values(table: Table, row: int, model: float, count: float) -> Floats | None:
    """A polynomial's coefficients, or two or more points in rising order of MW."""
    cells, size = table.rows[row][4:], int(count) * (2 if model == _PIECEWISE else 1)
    if model not in (_PIECEWISE, _POLYNOMIAL) or not 0 <= size <= len(cells):
        return None
    values = usable_numbers(cells[:size])
    in_order = model == _POLYNOMIAL or (size >= 4 and (np.diff(values[0::2]) > 0).all())
    return values if in_order and not np.isnan(values).any() else None


def _pieces(
    unit: int, mw: Floats, cost: Floats, label: str, findings: Findings
) -> list[tuple[int, float, float]]:
    hull = _lower_hull(mw, cost)
    if (cost - np.interp(mw, mw[hull], cost[hull])).max() > 1e-6 * np.abs(cost).max():
        findings.suspect.add("the piecewise-linear cost is not convex; its convex envelope is used", label)
    slopes = np.diff(cost[hull]) / np.diff(mw[hull])
    return [(unit, slope, cost[left] - slope * mw[left]) for left, slope in zip(hull, slopes, strict=False)]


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
