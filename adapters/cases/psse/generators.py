"""The generators of a PSS/E case, with what each regulates and the reactive modes of wind and solar units."""

import numpy as np

from adapters.cases import conventions
from adapters.cases.conventions import LOAD_BUS, REFERENCE_BUS
from adapters.cases.psse.equipment import is_on
from adapters.cases.psse.node_breaker import NodeBreaker
from adapters.cases.report import Findings
from adapters.cases.table import Table, rows_of
from optimizer.model.arrays import NONE, Floats, Ints
from optimizer.model.grid import CapabilityLines, Generators

_UNLIMITED = 9999.0  # PSS/E's default limit, in MW or Mvar
# WMOD. With 0 or 1, QT and QB are the limits.
_LIMITS_BY_POWER_FACTOR, _FIXED_POWER_FACTOR, _FIXED_MVAR = 2, 3, 4


def read_generators(
    table: Table,
    connections: NodeBreaker,
    bus_rows: dict[int, int],
    bus_type: Ints,
    vm_pu: Floats,
    findings: Findings,
) -> tuple[Generators, CapabilityLines]:
    """`bus_type` and `vm_pu` are by bus. A unit at a bus of type 1 is left in service, not regulating."""
    (bus, connected), number, size = connections.place(table, "M"), np.abs(table.integers("I")), len(table)
    unlimited = np.any([table.blank(column) for column in ("PT", "PB", "QT", "QB")], axis=0)
    findings.defaults.add_any("a limit is blank; PSS/E's 9,999 stands in", table.labels(unlimited))
    p, q = table.numbers("PG", 0.0), table.numbers("QG", 0.0)
    p_min, p_max, q_min, q_max = (
        conventions.finite_limit(table, column, sign * _UNLIMITED)
        for column, sign in (("PB", -1), ("PT", 1), ("QB", -1), ("QT", 1))
    )
    p_min, p_max = conventions.limits(table, "PB", "PT", p_min, p_max)

    mode, factor = table.optional("WMOD", 0), table.optional("WPF", 1.0)
    by_factor, fixed = mode == _LIMITS_BY_POWER_FACTOR, np.isin(mode, (_FIXED_POWER_FACTOR, _FIXED_MVAR))
    unusable = (factor == 0) | (np.abs(factor) > 1)
    table.note(unusable & (by_factor | (mode == _FIXED_POWER_FACTOR)), "WPF is no power factor; 1 stands in")
    factor = np.where(unusable, 1.0, factor)
    mvar_per_mw = np.sqrt(1 - factor**2) / factor
    fixed |= by_factor & (mvar_per_mw == 0)
    q = np.where(fixed & (mode != _FIXED_MVAR), p * mvar_per_mw, q)
    reach = np.abs(mvar_per_mw) * np.abs([p, p_min, p_max]).max(axis=0)
    q_min = np.select([fixed, by_factor], [q, -reach], q_min)
    q_max = np.select([fixed, by_factor], [q, reach], q_max)
    q_min, q_max = conventions.limits(table, "QB", "QT", q_min, q_max)
    unit = np.repeat(np.flatnonzero(by_factor & ~fixed), 2)
    upper = np.arange(len(unit)) % 2 == 1
    slope = np.abs(mvar_per_mw[unit]) * np.where(upper == (p[unit] >= 0), 1, -1)

    regulated = _regulated_bus(table, bus, bus_rows, bus_type)
    set_point = table.numbers("VS", 1.0)
    table.note((set_point <= 0) & ~table.is_idle(), "VS is not positive; the stored voltage stands in")
    generators = Generators(
        bus=bus,
        machine=conventions.distinct_ids(number.tolist(), table.texts("ID")),
        in_service=is_on(table) & connected,
        p_mw=p,
        q_mvar=q,
        vm_set_pu=np.where(set_point > 0, set_point, vm_pu[regulated]),
        p_min_mw=p_min,
        p_max_mw=p_max,
        q_min_mvar=q_min,
        q_max_mvar=q_max,
        ramp_mw=np.full(size, np.inf),
        cost_quadratic=np.zeros(size),
        cost_linear=np.full(size, conventions.COST_PER_MW),
        cost_constant=np.zeros(size),
        regulated_bus=regulated,
        regulating=~fixed & (bus_type[bus] != LOAD_BUS),
    )
    return generators, CapabilityLines(unit, upper, np.zeros(len(unit)), slope)


def _regulated_bus(table: Table, bus: Ints, bus_rows: dict[int, int], bus_type: Ints) -> Ints:
    """As in PSS/E: a remote bus must be of type 1 or 2, and a swing unit holds its own bus."""
    named = np.abs(table.optional("IREG", 0)).astype(np.int64)
    remote = rows_of(bus_rows, named.tolist())
    asked = (named != 0) & (named != np.abs(table.peek("I", 0)))
    usable = (remote != NONE) & (bus_type[remote] < REFERENCE_BUS) & (bus_type[bus] != REFERENCE_BUS)
    table.note(
        asked & ~usable & ~table.is_idle(), "it cannot regulate the bus that IREG names, so it holds its own"
    )
    return np.where(asked & usable, remote, bus)
