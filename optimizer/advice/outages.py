"""N-1: what the loss of each single branch would do, with GIC recomputed.

Every outage is screened with linear flows, and the worst are solved in AC against emergency ratings.
"""

import time
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from optimizer.advice.baseline import Baseline
from optimizer.model.arrays import Floats
from optimizer.model.plan import Contingencies, Finding, OperatingPoint
from optimizer.physics.flows import end_power
from optimizer.physics.gic import Circuit, worst
from optimizer.physics.gic_switching import GicSwitching
from optimizer.physics.linear_flows import LinearFlows
from optimizer.posed import Limits, Topology
from optimizer.recovery.broken import Broken
from optimizer.recovery.dispatch import Dispatch
from optimizer.recovery.hold import hold
from optimizer.recovery.network import AcSolver

_CHUNK = 200
_CONFIRMED = 4
_OLD_LISTED = 20
_VOLTAGE_LEEWAY_PU = 0.05

Kind = Literal["overload", "transformer", "voltage", "no_solution", "radial"]
Key = tuple[int, Kind, str]  # the outage, what happens, and to which equipment


@dataclass(frozen=True)
class Harm:
    severity: float  # a multiple of the limit
    detail: str


@dataclass(frozen=True, eq=False)
class Screen:
    harms: dict[Key, Harm]
    stress: dict[int, float]  # by screened outage: the highest multiple of any limit


class OutageStudy:
    def __init__(self, solver: AcSolver, baseline: Baseline) -> None:
        self._solver, self._posed, self._baseline = solver, solver.posed, baseline
        self._emergency = np.maximum(
            solver.posed.grid.branches.emergency_mva / solver.posed.grid.base_mva, solver.posed.limits.rate
        )
        self._as_it_stands: Screen | None = None

    @cached_property
    def _switching(self) -> GicSwitching:
        return GicSwitching(self._posed.grid, self._posed.exposure.volts)

    def new_outages(self, found: Dispatch, deadline: float) -> int:
        """By the screen alone: how many outages do harm that they would not do to the grid as it stands."""
        harms = self._screen(found.topology, found.solution.point, deadline).harms
        return len(
            {key[0] for key, harm in harms.items() if _is_new(key, harm, self._before(deadline).harms)}
        )

    def study(self, found: Dispatch, deadline: float) -> Contingencies:
        topology, point, baseline = found.topology, found.solution.point, self._baseline
        unchanged = point is baseline.point
        before = self._before(time.monotonic() + (deadline - time.monotonic()) / 2)
        screen = before if unchanged else self._screen(topology, point, deadline)
        harms, old = dict(screen.harms), dict(before.harms)
        fresh = {key[0] for key, harm in harms.items() if key[1] != "radial" and _is_new(key, harm, old)}
        confirmed = set()
        for outage in sorted(screen.stress, key=lambda e: (e not in fresh, -screen.stress[e]))[:_CONFIRMED]:
            exact = self._solve(topology, point, outage, deadline)
            was = exact if unchanged else {}
            if not unchanged and baseline.point and any(key not in old for key in exact):
                was = self._solve(baseline.topology, baseline.point, outage, deadline)
            if time.monotonic() >= deadline:
                break
            confirmed.add(outage)
            if (lost := (outage, "no_solution", self._posed.grid.branch_ids[outage])) in was:
                was = exact
            if lost not in exact:
                harms = {key: harm for key, harm in harms.items() if key[0] != outage or key[1] == "radial"}
            harms, old = harms | exact, was | old
        findings = [
            Finding(
                self._posed.grid.branch_ids[key[0]],
                key[1],
                key[2],
                harm.detail,
                _is_new(key, harm, old),
                key[0] in confirmed,
            )
            for key, harm in sorted(harms.items(), key=lambda item: -item[1].severity)
        ]
        listed = [f for f in findings if f.new] + [f for f in findings if not f.new][:_OLD_LISTED]
        return Contingencies(int(topology.on.sum()), len(screen.stress), len(confirmed), tuple(listed))

    def _before(self, deadline: float) -> Screen:
        if self._as_it_stands is None:
            point = self._baseline.point
            self._as_it_stands = (
                self._screen(self._baseline.topology, point, deadline) if point else Screen({}, {})
            )
        return self._as_it_stands

    def _allowed_current(self, gic_a: Floats) -> Floats:
        """A transformer that GIC does not derate may go to its emergency rating."""
        posed = self._posed
        emergency = self._emergency[posed.grid.transformers.branch] + posed.limits.excess
        return np.where(
            posed.curves.derated(gic_a).T < 1, posed.allowed_current(gic_a, posed.limits).T, emergency
        ).T

    def _screen(self, topology: Topology, point: OperatingPoint, deadline: float) -> Screen:
        posed, grid = self._posed, self._posed.grid
        n, base, rows = len(grid.buses), grid.base_mva, grid.transformers.branch
        served = posed.load_mw - point.shed_mw
        injection = (grid.by_bus(point.p_mw) - served) / base
        pickup = grid.by_bus(np.maximum(posed.p_max_mw - point.p_mw, 0) * topology.running)
        flows = LinearFlows(grid, topology.live, topology.on, injection, pickup, posed.load_mw)
        circuit = Circuit(grid, topology.closed, topology.running)
        power = end_power(grid, point)[: len(grid.branches)]
        voltage = np.maximum(point.vm_pu[grid.transformers.high_bus], 0.1)
        cut_off = flows.beyond(np.maximum(served, 0))
        screen = Screen({}, {})
        outages = np.flatnonzero(topology.on)
        outages = outages[np.argsort(-np.abs(power[outages]))]
        for first in range(0, len(outages), _CHUNK):
            if time.monotonic() >= deadline:
                break
            chunk = outages[first : first + _CHUNK]
            left = topology.on[:, None] & (np.arange(len(power))[:, None] != chunk)
            apparent = np.abs(power[:, None] + flows.after(chunk, np.zeros(n)) - flows.flow[:, None]) * left
            gic_a = worst(self._switching.after(circuit, chunk)[1]) * left[rows]
            for k, outage in enumerate(chunk.tolist()):
                harms, stress = self._harms(outage, apparent[:, k], apparent[rows, k] / voltage, gic_a[:, k])
                if cut_off[outage] > 0.05:
                    detail = f"cuts off {cut_off[outage]:.0f} MW that has no other supply"
                    harms[outage, "radial", grid.branch_ids[outage]] = Harm(
                        1 + cut_off[outage] / base, detail
                    )
                screen.harms.update(harms)
                screen.stress[outage] = stress
        return screen

    def _harms(
        self, outage: int, apparent: Floats, current: Floats, gic_a: Floats
    ) -> tuple[dict[Key, Harm], float]:
        posed, grid = self._posed, self._posed.grid
        loading, share = apparent / self._emergency, posed.curves.allowed(gic_a)
        heat = np.maximum(
            gic_a / posed.curves.cutoff_a, (share < 1) * current / (self._allowed_current(gic_a) + 1e-9)
        )
        harms: dict[Key, Harm] = {
            (outage, "overload", grid.branch_ids[e]): Harm(
                loading[e], f"loads {grid.branch_label(int(e))} to {loading[e]:.0%} of its emergency rating"
            )
            for e in np.flatnonzero(loading > 1.005)
        }
        for t in np.flatnonzero((heat > 1.005) | (gic_a > posed.curves.cutoff_a)):
            label = grid.branch_label(int(grid.transformers.branch[t]))
            detail = f"takes {label} past its curve: {gic_a[t]:.0f} A per phase allows {share[t]:.0%} load"
            harms[outage, "transformer", grid.transformer_ids[t]] = Harm(heat[t], detail)
        return harms, float(max(loading.max(), heat.max(initial=0.0)))

    def _solve(
        self, planned: Topology, point: OperatingPoint, outage: int, deadline: float
    ) -> dict[Key, Harm]:
        posed, grid = self._posed, self._posed.grid
        closed = planned.closed.copy()
        closed[outage] = False
        topology = posed.topology(closed)
        topology = replace(topology, running=topology.running & topology.live[grid.generators.bus])
        short = point.p_mw @ ~topology.running - (posed.load_mw - point.shed_mw) @ ~topology.live
        room = np.abs((posed.p_max_mw if short > 0 else posed.p_min_mw) - point.p_mw) * topology.running
        p_mw = point.p_mw * topology.running + room * np.clip(short / (room.sum() + 1e-9), -1, 1)
        gic_a = posed.gic_a(topology)
        limits = self._emergency_voltages()
        target = replace(point, p_mw=p_mw)
        solved = hold(
            self._solver, topology, gic_a, target, deadline, limits=limits, balancing=True, soft=True
        )
        if solved is None:
            detail = "leaves no AC solution that could be found within emergency voltage limits"
            return {(outage, "no_solution", grid.branch_ids[outage]): Harm(10.0, detail)}
        size, vm = np.abs(solved.power), solved.point.vm_pu
        current = size[posed.high_end] / np.maximum(vm[grid.transformers.high_bus], 0.1)
        harms, _ = self._harms(outage, size.reshape(2, -1).max(axis=0), current, gic_a)
        if len(low := np.flatnonzero(Broken.at(posed, limits, gic_a, solved.point).low_voltage)):
            i = low[np.argmin(vm[low])]
            detail = (
                f"takes {grid.bus_ids[i]} to {vm[i]:.3f} pu; buses below their emergency limit: {len(low)}"
            )
            harms[outage, "voltage", grid.bus_ids[i]] = Harm(2 - vm[i], detail)
        return harms

    def _emergency_voltages(self) -> Limits:
        """After an outage the units hold voltage as they can, and flows fall where they will."""
        normal = self._posed.limits
        half_turn = np.full(len(normal.rate), np.pi)
        return Limits(
            vm_min=np.maximum(normal.vm_min - _VOLTAGE_LEEWAY_PU, 0),
            vm_max=normal.vm_max + _VOLTAGE_LEEWAY_PU,
            rate=np.full(len(normal.rate), np.inf),
            angle_min=-half_turn,
            angle_max=half_turn,
            excess=np.full(len(normal.excess), np.inf),
        )


def _is_new(key: Key, harm: Harm, before: dict[Key, Harm]) -> bool:
    """More load on a supply that was already radial is new too."""
    return key not in before or bool(key[1] == "radial" and harm.severity > before[key].severity + 0.005)
