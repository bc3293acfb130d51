"""Follow advice in RTE's OpenLoadFlow, a power flow that we did not write, and see what it breaks.

The steps are read here, apart from the product's own reading of them. Only GIC is the product's, and
docs/validation.md compares that with published tables.
"""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pypowsybl
from pypowsybl import loadflow
from scipy.io import savemat

from optimizer.physics.gic import Circuit, Exposure, implied_step_ups
from optimizer.physics.topology import Topology

VOLTAGE_PU, RATING_SHARE = 0.005, 0.02  # how far past a limit still counts as holding

_SETTINGS = {
    "useActiveLimits": "false",
    "slackBusPMaxMismatch": "0.001",
    "newtonRaphsonConvEpsPerEq": "1e-8",
    "plausibleActivePowerLimit": "1e9",
    "generatorsWithZeroMwTargetAreNotStarted": "false",
    "maxOuterLoopIterations": "100",
    "maxNewtonRaphsonIterations": "40",
    "minRealisticVoltage": "0.3",
}


@dataclass
class Solved:
    voltage: np.ndarray  # by bus; NaN where dead
    mva: np.ndarray  # end x branch
    p_mw: np.ndarray


def matpower_case(grid, state):
    """What is live, as the tables of a MATPOWER case."""
    bus, gen, b, topology = grid.buses, grid.generators, grid.branches, Topology.of(grid, state)
    running = topology.running
    shunt = bus.shunt_mw + 1j * bus.shunt_mvar
    # Charging goes on the buses, as the importer would put a transformer's all at one end.
    np.add.at(shunt, grid.shunts.bus, 1j * (state.shunt_mvar - grid.shunts.mvar))
    np.add.at(
        shunt, b.from_bus, (b.shunt_from + 0.5j * b.charging / state.tap**2) * topology.on * grid.base_mva
    )
    np.add.at(shunt, b.to_bus, (b.shunt_to + 0.5j * b.charging) * topology.on * grid.base_mva)
    kind = np.where(np.isin(np.arange(len(bus)), gen.bus[running]), 2, 1)
    kind[topology.reference] = 3
    number = np.arange(1, len(bus) + 1)
    # A trace of load everywhere gives each bus a load that GIC's loss can be added to.
    buses = (number, kind, state.load_mw, state.load_mvar + 1e-9, shunt.real, shunt.imag, 1, bus.vm_pu)
    units = (
        gen.bus + 1,
        state.p_mw,
        state.q_mvar,
        gen.q_max_mvar,
        gen.q_min_mvar,
        state.v_set_pu,
        100,
        1,
    )
    branches = (b.from_bus + 1, b.to_bus + 1, b.r, b.x, 0, 0, 0, 0, state.tap, b.shift_deg, 1)
    return {
        "version": "2",
        "baseMVA": grid.base_mva,
        "bus": _table(*buses, bus.va_deg, 1, 1, 2, 0)[topology.live],
        "gen": _table(*units, np.maximum(gen.p_max_mw, 0), np.minimum(gen.p_min_mw, 0), *[0] * 11)[running],
        "branch": _table(*branches, -360, 360)[topology.on],
    }


class OpenLoadFlow:
    def __init__(self, grid, state):
        bus, gen = grid.buses, grid.generators
        self.grid, self.state, topology = grid, state, Topology.of(grid, state)
        self.topology, self.units = topology, np.flatnonzero(topology.running)
        self.buses = np.flatnonzero(topology.live)
        with tempfile.TemporaryDirectory() as folder:
            savemat(Path(folder) / "case.mat", {"mpc": matpower_case(grid, state)})
            self.network = network = pypowsybl.network.load(str(Path(folder) / "case.mat"))
        ids = network.get_generators(attributes=[]).index
        self.unit_ids = _in_order(ids, "GEN", gen.bus[self.units] + 1)
        if fixed := [
            name for name, on in zip(self.unit_ids, state.regulating[self.units], strict=True) if not on
        ]:
            network.update_generators(id=fixed, voltage_regulator_on=[False] * len(fixed))
        remote = np.flatnonzero((gen.regulated_bus != gen.bus)[self.units])
        if len(remote):
            network.update_generators(
                id=[self.unit_ids[k] for k in remote],
                regulated_element_id=[f"LOAD-{at + 1}" for at in gen.regulated_bus[self.units[remote]]],
            )
        self.load_ids = [f"LOAD-{at + 1}" for at in self.buses]
        self.start = (
            loadflow.VoltageInitMode.PREVIOUS_VALUES
            if bus.va_deg.any()
            else loadflow.VoltageInitMode.DC_VALUES
        )

    def solve(self, loss_mvar=0.0):
        """`loss_mvar` is at 1 pu. It goes in as load, again and again at the voltages that result."""
        if (solved := self._raised(loss_mvar, [])) is None and np.any(loss_mvar):
            self.start = loadflow.VoltageInitMode.DC_VALUES
            solved = self._raised(loss_mvar, [0.0, 0.5, 0.7, 0.8, 0.9, 0.95])
        return solved

    def _raised(self, loss_mvar, stages):
        vm, network = np.ones(len(self.grid.buses)), self.network
        for share in [*stages, *[1.0] * 30]:
            network.update_loads(
                id=self.load_ids, q0=(self.state.load_mvar + share * loss_mvar * vm)[self.buses]
            )
            parameters = loadflow.Parameters(
                voltage_init_mode=self.start,
                balance_type=loadflow.BalanceType.PROPORTIONAL_TO_GENERATION_P_MAX,
                component_mode=loadflow.ComponentMode.ALL_CONNECTED,
                provider_parameters=_SETTINGS,
            )
            if any(
                each.status != loadflow.ComponentStatus.CONVERGED
                for each in loadflow.run_ac(network, parameters)
            ):
                return None
            self.start = loadflow.VoltageInitMode.PREVIOUS_VALUES
            found = network.get_bus_breaker_view_buses().loc[[f"BUS-{at + 1}" for at in self.buses]]
            before, vm[self.buses] = vm.copy(), found.v_mag
            if share == 1 and np.abs(loss_mvar * (vm - before)).max() < 0.002:
                break
        voltage, p_mw = np.full(len(vm), np.nan, dtype=complex), np.zeros(len(self.grid.generators))
        voltage[self.buses] = found.v_mag * np.exp(1j * np.radians(found.v_angle))
        p_mw[self.units] = -network.get_generators(attributes=["p"]).p.loc[self.unit_ids]
        return Solved(voltage, self._mva(voltage), p_mw)

    def _mva(self, voltage):
        b = self.grid.branches
        ratio, near, far = (
            self.state.tap * np.exp(1j * np.radians(b.shift_deg)),
            voltage[b.from_bus],
            voltage[b.to_bus],
        )
        series = (near / ratio - far) / (b.r + 1j * b.x)
        sent = (series + 0.5j * b.charging * near / ratio) / ratio.conj() + b.shunt_from * near
        received = -series + (0.5j * b.charging + b.shunt_to) * far
        return np.nan_to_num(np.abs([near * sent, far * received])) * self.topology.on * self.grid.base_mva


def _table(*columns):
    return np.column_stack(np.broadcast_arrays(*columns)).astype(float)


def _in_order(ids, prefix, numbers):
    """The importer names a bus's second unit GEN-7#0, its third GEN-7#1, and so on."""
    seen, names = {}, []
    for number in numbers.tolist():
        seen[number] = seen.get(number, -2) + 1
        names.append(f"{prefix}-{number}" + f"#{seen[number]}" * (seen[number] >= 0))
    assert set(names) == set(ids)
    return names


def taken(grid, state, steps):
    state = state.copy()
    for step in steps:
        row = grid.find(step.equipment)[1]
        match step.action:
            case "open" | "close":
                state.closed[row] = step.action == "close"
            case "block_neutral" | "unblock_neutral":
                state.neutral_blocked[row] = step.action == "block_neutral"
            case "switch_shunt":
                state.shunt_mvar[row] = step.to_mvar
            case "set_voltage":
                state.v_set_pu[grid.generators.regulated_bus == grid.generators.regulated_bus[row]] = (
                    step.to_pu
                )
            case "redispatch":
                state.p_mw[row] = step.to_mw
            case "shed":
                state.load_mvar[row] *= step.to_mw / state.load_mw[row]
                state.load_mw[row] = step.to_mw
    return state


def broken(problem, steps, *, storm=True, settle=True, voltage_pu=VOLTAGE_PU, rating_share=RATING_SHARE):
    """What the steps leave broken, at no field and every 15 degrees. What was broken before is excused."""
    grid, bus, high = problem.grid, problem.grid.buses, problem.grid.transformers.high_bus
    rate, rows, curves = grid.branches.rate_mva, grid.transformers.branch, problem.heating.for_grid(grid)
    end = (grid.branches.to_bus[rows] == high).astype(int)

    def measures(solved):
        vm = np.abs(solved.voltage)
        return (
            bus.vm_min_pu - vm,
            vm - bus.vm_max_pu,
            solved.mva.max(axis=0) / rate - 1,
            solved.mva[end, rows] / vm[high] / rate[rows] - 1,
        )

    before = OpenLoadFlow(grid, problem.state).solve()
    assert before is not None, "the grid as it stands has no power flow"
    excused = [np.fmax(values, 0) for values in measures(before)]
    state = taken(grid, replace(problem.state, p_mw=before.p_mw) if settle else problem.state, steps)
    flow, currents = (
        OpenLoadFlow(grid, state),
        Circuit.of(grid, state).edge_currents(Exposure(grid, problem.fields).volts),
    )
    cases = [("no field", 0 * currents[:, 0])] + [
        (
            f"field {k + 1} at {turn} degrees",
            currents[:, 2 * k : 2 * k + 2] @ [np.cos(np.radians(turn)), np.sin(np.radians(turn))],
        )
        for k, field in enumerate(problem.fields * storm)
        for turn in range(0, 180 if field.any_direction else 1, 15)
    ]
    found = [
        f"{grid.bus_ids[i]} is cut off"
        for i in np.flatnonzero(np.isfinite(before.voltage) & ~flow.topology.live & (state.load_mw > 0))
    ]
    for where, amps in cases:
        gic_a = np.abs(grid.effective_gic @ amps) * flow.topology.on[rows]
        if (solved := flow.solve(np.bincount(high, gic_a * grid.mvar_per_amp, len(bus)))) is None:
            return [*found, f"{where}: no power flow"]
        low, over, mva, heat = (now - was for now, was in zip(measures(solved), excused, strict=True))
        units, to_implied = implied_step_ups(grid)
        for ids, kind, excess, most in (
            (grid.bus_ids, "voltage", np.fmax(low, over), voltage_pu),
            (grid.branch_ids, "MVA", mva, rating_share),
            (
                grid.transformer_ids,
                "heating",
                np.where(np.isfinite(rate[rows]), heat + 1 - curves.derated(gic_a), 0),
                rating_share,
            ),
            (grid.transformer_ids, "GIC", gic_a - curves.cutoff_a, 0),
            (
                [grid.generator_ids[g] for g in units],
                "GIC",
                np.abs(to_implied @ amps) - problem.heating.default.gic_a[-1],
                0,
            ),
        ):
            found += [
                f"{where}: {ids[k]} is {excess[k]:.4f} past its {kind} limit"
                for k in np.flatnonzero(excess > most)
            ]
    return found
