"""PSS/E's transformer records, in per unit on the system base, for every winding code."""

from dataclasses import dataclass

import numpy as np

from adapters.cases.psse.layout import WINDING_OUT, WINDINGS, Raw
from adapters.cases.psse.node_breaker import NodeBreaker
from adapters.cases.psse.repeats import rows_by_key
from adapters.cases.table import Table
from optimizer.errors import UnknownEquipmentError
from optimizer.model.arrays import Bools, Complexes, Floats, Ints

_WATTS_IN_MW = 1e6
_PHASE_SHIFTING = (3, 5)  # the control modes whose correction tables go by angle


@dataclass(frozen=True, eq=False)
class PerUnit:
    """Rows are transformers and columns windings. PSS/E has an ideal ratio outside each winding."""

    bus: Ints  # with two windings, the third repeats the first
    has_third: Bools
    ratio: Floats
    shift_deg: Floats
    impedance: Complexes  # to the star point; with two windings, all of it is in the first column
    closed: Bools
    magnetising: Complexes  # by transformer, at the first bus


def per_unit(raw: Raw, connections: NodeBreaker, base_kv: Floats) -> PerUnit:
    head, tables = raw["transformer"], [raw[name] for name in WINDINGS]
    has_third = head.integers("K", 0) != 0
    placed = [connections.place(head, "2", ends) for ends in ("IJK", "JIK", "KIJ")]
    bus, connected = (np.column_stack(column) for column in zip(*placed, strict=True))
    bus[:, 2] = np.where(has_third, bus[:, 2], bus[:, 0])
    cw = head.codes("CW", 1, range(1, 4))
    ratios, nominals = zip(
        *(_ratio(table, cw, base_kv[bus[:, n]]) for n, table in enumerate(tables)), strict=True
    )
    ratio = np.column_stack(ratios)
    shift_deg = np.column_stack([table.numbers("ANG", 0.0) for table in tables])

    # A correction table scales a winding's own impedance, or with ZCOD 1 that between two buses.
    curves = _correction_curves(raw["impedance correction"])
    factor = np.column_stack(
        [
            _correction(curves, table, ratio[:, n] / nominals[n], shift_deg[:, n])
            for n, table in enumerate(tables)
        ]
    )
    by_pair = (has_third & (head.optional("ZCOD", 0) == 1))[:, None]
    z12, z23, z31 = (
        np.column_stack([_impedance(raw, pair) for pair in ("1-2", "2-3", "3-1")])
        * np.where(by_pair, factor, 1)
    ).T
    star = np.column_stack([z12 + z31 - z23, z12 + z23 - z31, z23 + z31 - z12]) / 2
    impedance = np.where(has_third[:, None], star, np.outer(z12, [1, 0, 0])) * np.where(by_pair, 1, factor)

    status = head.codes("STAT", 1, range(5))
    head.refuse(~has_third & (status > 1), "STAT must be 0 or 1 for two windings", "STAT")
    closed = (status[:, None] != 0) & (status[:, None] != WINDING_OUT) & connected
    closed[:, 0] &= has_third | connected[:, 1]
    return PerUnit(bus, has_third, ratio, shift_deg, impedance, closed, _magnetising(raw, nominals[0]))


def _ratio(table: Table, cw: Ints, bus_kv: Floats) -> tuple[Floats, Floats]:
    """The winding's voltage, and its nominal voltage, over its bus's base voltage.

    CW 1 gives it just so, CW 2 in kV, and CW 3 over the winding's nominal voltage.
    """
    nominal_kv = table.numbers("NOMV", 0.0)
    table.refuse(
        (bus_kv <= 0) & ((cw == 2) | (cw == 3) & (nominal_kv > 0)), "its bus has no base kV", "WINDV"
    )
    kv = np.where(bus_kv > 0, bus_kv, 1.0)
    nominal = np.where((nominal_kv > 0) & (bus_kv > 0), nominal_kv / kv, 1.0)
    given = table.positive("WINDV", table.numbers("WINDV", np.where(cw == 2, kv, 1.0)))
    return given * np.choose(cw - 1, [1.0, 1 / kv, nominal]), nominal


def _own_base(raw: Raw, pair: str) -> Floats:
    mva = raw["transformer impedance"].numbers(f"SBASE{pair}", raw.base_mva)
    return np.where(mva > 0, mva, raw.base_mva)


def _impedance(raw: Raw, pair: str) -> Complexes:
    """CZ 1 is on the system's MVA and CZ 2 on the windings'. CZ 3 gives load loss in watts, and |Z|."""
    table, cz = raw["transformer impedance"], raw["transformer"].codes("CZ", 1, range(1, 4))
    mva = _own_base(raw, pair)
    r, x = table.numbers(f"R{pair}", 0.0), table.numbers(f"X{pair}", None if pair == "1-2" else 0.0)
    r = np.where(cz == 3, r / _WATTS_IN_MW / mva, r)
    cause = f"the load loss R{pair} is more than the impedance X{pair} allows"
    table.refuse((cz == 3) & (r > np.abs(x)), cause, f"R{pair}")
    x = np.where(cz == 3, np.sign(x) * np.sqrt(np.abs(x**2 - r**2)), x)
    return np.asarray((r + 1j * x) * np.where(cz == 1, 1.0, raw.base_mva / mva))


def _magnetising(raw: Raw, nominal: Floats) -> Complexes:
    """CM 1 is an admittance on the system base. CM 2 gives no-load loss in watts, and exciting current."""
    head, mva = raw["transformer"], _own_base(raw, "1-2")
    first, second = head.numbers("MAG1", 0.0), head.numbers("MAG2", 0.0)
    g = first / _WATTS_IN_MW / mva
    from_test = (g - 1j * np.sqrt(np.maximum(second**2 - g**2, 0))) * mva / raw.base_mva / nominal**2
    return np.where(head.codes("CM", 1, range(1, 3)) == 1, first + 1j * second, from_test)


def _correction_curves(points: Table) -> dict[int, tuple[Floats, Complexes]]:
    """Each table's factor against ratio or angle. One that is not in rising order has no points."""
    at, factor = points.optional("T", 0.0), points.optional("F", 0.0) + 1j * points.optional("FI", 0.0)
    curves = {}
    for number, rows in rows_by_key(points.peek("I", 0).astype(np.int64).tolist()).items():
        used = [row for row in rows if factor[row]]
        used = used if (np.diff(at[used]) > 0).all() else []
        curves[number] = at[used], factor[used]
    return curves


def _correction(
    curves: dict[int, tuple[Floats, Complexes]], table: Table, ratio: Floats, shift_deg: Floats
) -> Complexes:
    factor = np.ones(len(table), dtype=complex)
    chosen, mode = table.integers("TAB", 0), np.abs(table.numbers("COD", 0.0))
    for row in np.flatnonzero(chosen).tolist():
        if chosen[row] not in curves:
            table.reject(
                row, f"there is no impedance correction table {chosen[row]}", "TAB", UnknownEquipmentError
            )
            continue
        at, factors = curves[chosen[row]]
        if not len(at):
            table.reject(row, f"correction table {chosen[row]} needs points in rising order", "TAB")
            continue
        by_angle = mode[row] in _PHASE_SHIFTING or at[0] <= 0
        factor[row] = np.interp(shift_deg[row] if by_angle else ratio[row], at, factors)
    return factor
