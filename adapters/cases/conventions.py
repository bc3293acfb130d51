"""Rules and defaults that every case format shares."""

from collections.abc import Hashable, Sequence

import numpy as np

from adapters.cases.report import Findings
from adapters.cases.table import Table
from optimizer.model.arrays import Floats, Ints

COST_PER_MW = 20.0  # an hour; as every unit has the same, its size only scales the costs
K_FACTOR = 1.8  # per unit: near a single-phase bank's, the core that loses most
LEAST_REACTANCE = 1e-4  # PSS/E's threshold for a jumper, in per unit
X_OVER_R = 30.0  # what PSS/E's GIC analysis assumes of a line or transformer that has no resistance
_UNLIMITED = 99_999.0  # MW or Mvar, for a generator limit of infinity
_HIGHEST_PU = 10.0  # a bus with a wrong base kV may be at several per unit; above this, the voltage is in kV
LOAD_BUS, REFERENCE_BUS, ISOLATED_BUS = 1, 3, 4  # bus types, alike in MATPOWER and PSS/E
IMPLIED_STEP_UP = (
    "and is checked against the end of the default heating curve, "
    'which advice may leave it past unless policy.implied_step_ups is "require"'
)


def note_no_costs(findings: Findings) -> None:
    findings.defaults.add(f"the case has no generator costs; every unit costs {COST_PER_MW:g} $/MWh")


def ratings(normal: Floats, short_term: Floats, emergency: Floats) -> tuple[Floats, Floats]:
    """Normal and emergency MVA from ratings A, B and C, where 0 means none."""
    rate = np.where(normal > 0, normal, np.inf)
    raised = np.where(emergency > 0, emergency, np.where(short_term > 0, short_term, rate))
    return rate, np.maximum(raised, normal)


def resistance_pu(r: float, x: float) -> float:
    """A branch's AC resistance, or an estimate where the case has none and it is no jumper."""
    return r if r or abs(x) <= LEAST_REACTANCE else abs(x) / X_OVER_R


def finite_limit(table: Table, column: str, default: float | None = None) -> Floats:
    values = table.numbers(column, default, infinite=True)
    table.findings.defaults.add_any(
        f"a limit is infinite; {_UNLIMITED:,.0f} stands in", table.labels(np.isinf(values))
    )
    return np.where(np.isinf(values), np.sign(values) * _UNLIMITED, values)


def stored_voltage(table: Table, column: str, default: float | None = None) -> Floats:
    vm_pu = table.numbers(column, default)
    table.note(vm_pu > _HIGHEST_PU, f"{column} is too high to be per unit; 1 stands in")
    return np.where(vm_pu > _HIGHEST_PU, 1.0, vm_pu)


def limits(table: Table, lower: str, upper: str, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Limits the wrong way round are a fault, but equipment out of service stays, for SCADA may start it."""
    table.refuse((low > high) & ~table.is_idle(), f"{lower} is above {upper}", lower)
    table.note(
        (low > high) & table.is_idle(),
        f"it is out of service, and {lower} is above {upper}; both are taken as {upper}",
    )
    return np.minimum(low, high), high


def on_or_off(mvar: float) -> tuple[float, ...]:
    """The settings of a shunt that has a single block."""
    return tuple(sorted({0.0, mvar}))


def reactances(r: Floats, x: Floats, ids: Sequence[str], findings: Findings) -> Floats:
    solid = np.hypot(r, x) < 1e-9
    findings.defaults.add_where(f"no impedance; a reactance of {LEAST_REACTANCE:g} pu stands in", ids, solid)
    return np.where(solid, LEAST_REACTANCE, x)


def distinct_ids(groups: Sequence[Hashable], given: Sequence[str]) -> tuple[str, ...]:
    """Circuit or machine ids. One that is blank or repeats in its group becomes the lowest free number."""
    reserved = {(group, name.upper()) for group, name in zip(groups, given, strict=True)}
    used: set[tuple[Hashable, str]] = set()
    last: dict[Hashable, int] = {}
    ids = []
    for group, name in zip(groups, given, strict=True):
        if not name or (group, name.upper()) in used:
            number = last.get(group, 0) + 1
            while (group, str(number)) in reserved:
                number += 1
            last[group], name = number, str(number)
        used.add((group, name.upper()))
        ids.append(name)
    return tuple(ids)


def corridors(from_number: Ints, to_number: Ints) -> list[tuple[int, int]]:
    """Each branch's two bus numbers, whichever way round it is written."""
    low, high = np.minimum(from_number, to_number), np.maximum(from_number, to_number)
    return list(zip(low.tolist(), high.tolist(), strict=True))


def branch_ids(from_number: Ints, to_number: Ints, circuits: Sequence[str]) -> list[str]:
    ends = zip(from_number.tolist(), to_number.tolist(), circuits, strict=True)
    return [f"branch:{start}-{end}:{circuit}" for start, end, circuit in ends]


def generator_ids(bus_number: Ints, machines: Sequence[str]) -> list[str]:
    return [f"gen:{bus}:{machine}" for bus, machine in zip(bus_number.tolist(), machines, strict=True)]
