"""What the power flow solution stored in a case says about data that its records leave open."""

from dataclasses import dataclass, replace

import numpy as np

from adapters.cases import conventions
from adapters.cases.network import CaseNetwork
from adapters.cases.report import Findings
from optimizer.model.arrays import Complexes, Ints
from optimizer.physics.topology import components

_JUMPER_PU = 5e-4  # across less impedance, voltages stored to five places cannot give a branch's flow
_SWING_ROOM = 0.02  # of a swing unit's stored Mvar, so that a trace of GIC does not put it at its limit
_LEAST_SWING_ROOM_MVAR = 1.0
_EXPLAINED = 0.05  # a mismatch is explained once no more than this share of it is left


@dataclass(frozen=True, eq=False)
class StoredSolution:
    """Powers are complex, in MW and Mvar. A bus group is the buses that closed jumpers join."""

    group: Ints  # by bus
    surplus: Complexes  # by group: generation, less load, shunts and what the branches carry away
    sent: Complexes  # by branch, at its from end

    def fits(self, bus: int, added: complex, size: complex) -> bool:
        """Whether the bus balances with `added` injected, beside a power of this size."""
        return bool(abs(self.surplus[self.group[bus]] + added) < _EXPLAINED * abs(size))


def stored_solution(network: CaseNetwork) -> StoredSolution:
    buses, gen, b = network.buses, network.generators, network.branches
    on = b.closed & buses.in_service[b.from_bus] & buses.in_service[b.to_bus] & ~network.branch_left_out
    v = buses.vm_pu * np.exp(1j * np.radians(buses.va_deg))
    inner, far = v[b.from_bus] / (b.tap * np.exp(1j * np.radians(b.shift_deg))), v[b.to_bus]
    series = (inner - far) / (b.r + 1j * b.x)
    sent = (
        inner * (series + 0.5j * b.charging * inner).conj() + np.abs(v[b.from_bus]) ** 2 * b.shunt_from.conj()
    )
    returned = far * (-series + (0.5j * b.charging + b.shunt_to) * far).conj()
    sent, returned = (np.where(on, power * network.base_mva, 0) for power in (sent, returned))

    drawn = buses.load_mw + 1j * buses.load_mvar + (buses.shunt_mw - 1j * buses.shunt_mvar) * buses.vm_pu**2
    jumper = on & (np.hypot(b.r, b.x) <= _JUMPER_PU)
    group = components(len(buses), b.from_bus[jumper], b.to_bus[jumper])
    surplus = np.zeros(len(buses), dtype=complex)
    np.add.at(surplus, group[gen.bus], gen.in_service * (gen.p_mw + 1j * gen.q_mvar))
    np.subtract.at(surplus, np.r_[group, group[b.from_bus], group[b.to_bus]], np.r_[drawn, sent, returned])
    return StoredSolution(group, surplus * (np.bincount(group, buses.in_service, len(buses)) > 0), sent)


def with_swing_mvar(network: CaseNetwork, findings: Findings) -> CaseNetwork:
    """Power flow programs put no limit on the swing unit's Mvar, so a solved case may need it past its own.

    Held to that limit, such a case may have no power flow at all. The limit moves to just past the stored
    Mvar.
    """
    gen = network.generators
    excess = gen.q_mvar - np.clip(gen.q_mvar, gen.q_min_mvar, gen.q_max_mvar)
    past = gen.in_service & gen.regulating & network.buses.is_reference[gen.bus] & (excess != 0)
    if not past.any():
        return network
    stored = stored_solution(network)
    past &= np.abs(stored.surplus.imag[stored.group[gen.bus]]) < _EXPLAINED * np.abs(excess)
    findings.suspect.add_where(
        "the stored solution has the swing unit outside its Mvar range, so the range is widened to hold it",
        conventions.generator_ids(network.file_numbers[gen.bus], gen.machine),
        past,
    )
    room = np.maximum(_SWING_ROOM * np.abs(gen.q_mvar), _LEAST_SWING_ROOM_MVAR)
    lowest = np.where(past & (excess < 0), gen.q_mvar - room, gen.q_min_mvar)
    highest = np.where(past & (excess > 0), gen.q_mvar + room, gen.q_max_mvar)
    return replace(network, generators=replace(gen, q_min_mvar=lowest, q_max_mvar=highest))
