"""A quick estimate of the merit of a topology, and of each one a single switching away.

GIC is exact. Flows are linear around one corrected state, the anchor, whose prices turn overloads, room and
reactive losses into dollars. The estimate only ranks: every topology is judged by power flow.
"""

from dataclasses import dataclass, replace

import numpy as np

from optimizer.correction.correct import Correction
from optimizer.formulation.judge import NO_FIELD
from optimizer.formulation.limits import Kind
from optimizer.formulation.operator import OperatorProblem
from optimizer.model.arrays import NONE, Bools, Floats, Ints
from optimizer.model.state import GridState
from optimizer.physics.gic import Circuit, worst
from optimizer.physics.linear_flows import LinearFlows
from optimizer.physics.topology import Topology
from optimizer.search.walk import Scan

_MOST_MOVES = 120  # on a larger grid, only those that bear most on what is stressed are looked at
_MOST_HOT = 40
_HOT_FROM = 0.55  # of the end of a curve; the default one starts to derate about there
# Until a linear program has priced them, in MW moved: an overload of one MVA, and one Mvar drawn.
_MW_PER_MVA_ON_A_STEP_UP, _MW_PER_MVA, _MW_PER_MVAR = 2.2, 8.0, 0.05
_CONTROLS_PER_OVERLOAD = 2


@dataclass(frozen=True, eq=False)
class Experience:
    """What the search has learnt so far. The arrays are written in place."""

    overload_price: Floats  # by branch, $ per MVA, as linear programs have priced it; 0 if none has
    surprise: Floats  # by switch: how much dearer than estimated the topologies with it have been


class Estimator:
    """A topology is a flag for each branch and each blocker: whether it differs from the start."""

    def __init__(
        self, posed: OperatorProblem, anchor: Correction, experience: Experience, rng: np.random.Generator
    ) -> None:
        grid, at, limits, b = posed.grid, anchor.evaluation, posed.limits, posed.grid.branches
        self._posed, self._switching, self._experience, self._rng = (
            posed,
            posed.judge.gic_switching,
            experience,
            rng,
        )
        storm, base, count = at.results[at.heaviest], grid.base_mva, len(b)
        solution = storm.solution or at.results[NO_FIELD].solution
        assert solution is not None
        self._p_mw = np.where(at.topology.running, at.state.p_mw, posed.start.p_mw)
        self._load_mw = np.where(at.topology.live, at.state.load_mw, posed.start.load_mw)
        self._vm = np.where(at.topology.live, solution.vm_pu, 1.0)
        self._is_step_up = np.isin(np.arange(count), grid.step_up[posed.topology.running])
        power = solution.power.reshape(2, -1)
        larger = np.where(np.abs(power[0]) >= np.abs(power[1]), power[0], -power[1])
        self._offset = (larger.real - self._flows(at.topology).flow) * at.topology.on
        # A unit's Mvar can be moved elsewhere by its set-point, for little.
        self._q_squared = (larger.imag * np.where(self._is_step_up, 0.5, 1.0)) ** 2
        normal = limits.ceilings(np.zeros(len(limits.rated))) - posed.margins
        self._most_mva = np.minimum(normal[limits.of_kind[Kind.MVA]] * limits.rate, 1e6)
        self._most_share = normal[limits.of_kind[Kind.HEATING]][: len(grid.transformers)]

        usual = np.where(self._is_step_up, _MW_PER_MVA_ON_A_STEP_UP, _MW_PER_MVA) * posed.mw_price
        self._room_price = base * (np.zeros(count) if anchor.branch_price is None else anchor.branch_price)
        self._overload_price = np.maximum(
            base * np.maximum(usual, experience.overload_price), self._room_price
        )
        self._mvar_price = np.zeros(len(grid.buses)) if anchor.mvar_price is None else anchor.mvar_price
        self._least_output = (
            np.bincount(grid.step_up + 1, posed.switchable.p_min_mw * posed.topology.running, count + 1)[1:]
            / base
        )
        # Prices are slopes. What following them can save is at most what the anchor's moves and harm cost.
        gic = limits.of_kind[Kind.GIC]
        fixed = posed.severity * posed.limit_price[gic] @ np.maximum(-at.room[gic], 0)
        self._most_gain = max(
            anchor.merit - fixed - posed.prices.action * (at.state.closed != posed.start.closed).sum(), 1.0
        )
        self._solution = solution
        self.anchor_switches = np.r_[
            at.state.closed != posed.start.closed, at.state.neutral_blocked != posed.start.neutral_blocked
        ]
        self._at_anchor = self._terms(self.anchor_switches, np.zeros(0, dtype=np.int64))[0][:, 0]
        self._anchor_merit = anchor.merit - fixed

    def permitted(self, switches: Bools) -> Bools | None:
        return None if self._posed.switched(np.flatnonzero(switches).tolist()) is None else switches

    def scan(self, switches: Bools, moves: Ints | None = None) -> Scan:
        terms, gic_a, moves = self._terms(switches, moves)
        direct, priced = terms - self._at_anchor[:, None]
        gain = np.maximum(-priced, 0)
        cost = (
            self._anchor_merit
            + direct
            + np.maximum(priced, 0)
            - gain * self._most_gain / (gain + self._most_gain)
        )
        return Scan(moves, cost, np.maximum(gic_a / self._posed.limits.curves.cutoff_a[:, None] - 0.998, 0))

    def _flows(self, topology: Topology) -> LinearFlows:
        grid = self._posed.grid
        injection = (grid.by_bus(self._p_mw * topology.running) - self._load_mw) / grid.base_mva
        capacity = grid.by_bus(np.maximum(grid.generators.p_max_mw, 0) * topology.running)
        return LinearFlows(grid, topology, injection, capacity, self._load_mw)

    def _terms(self, switches: Bools, moves: Ints | None) -> tuple[Floats, Floats, Ints]:
        """By column: the costs that count in full, and those at the anchor's prices.

        Also GIC and the moves.
        """
        posed, grid, limits, b = self._posed, self._posed.grid, self._posed.limits, self._posed.grid.branches
        count, rows, base = len(b), grid.transformers.branch, grid.base_mva
        state: GridState = replace(
            posed.start,
            closed=posed.start.closed ^ switches[:count],
            neutral_blocked=posed.start.neutral_blocked ^ switches[count:],
        )
        known = posed.judge.switching(state)
        topology, circuit, flows = known.topology, known.circuit, self._flows(known.topology)
        moves = self._moves(switches, circuit, worst(known.signed_gic), flows) if moves is None else moves
        toggled = np.append(NONE, np.where(moves < count, moves, NONE))
        lines = np.flatnonzero(toggled != NONE)
        on = topology.on[:, None] != (np.arange(count)[:, None] == toggled)

        now, after = self._switching.after(circuit, moves)
        gic_a = worst(np.concatenate([now[:, None], after], axis=1))
        gic_a[: len(rows)] *= on[rows]
        flow = np.repeat(flows.flow[:, None], len(toggled), axis=1)
        flow[:, lines] = flows.after(toggled[lines], (grid.by_bus(self._p_mw) - self._load_mw) / base)
        square = ((flow + self._offset[:, None]) ** 2 + self._q_squared[:, None]) * on

        limit = np.repeat(self._most_mva[:, None], len(toggled), axis=1)
        share = limits.curves.derated(gic_a)[: len(rows)] - 1 + self._most_share[:, None]
        heat = share * (limits.rate[rows] * self._vm[grid.transformers.high_bus])[:, None]
        limit[rows] = np.minimum(limit[rows], heat)
        over = np.sqrt(square) - limit
        past, binding = np.maximum(over, 0), self._room_price > 0
        direct = (
            self._overload_price * ~binding
        ) @ past + _CONTROLS_PER_OVERLOAD * posed.prices.control * np.minimum(past[~binding] / 0.05, 1).sum(
            axis=0
        )
        direct += (
            posed.harm_price
            * base
            * (np.maximum(self._least_output[:, None] - limit, 0) * on)[self._is_step_up].sum(axis=0)
        )
        priced = self._room_price[binding] @ np.maximum(over, -0.3 * limit)[binding]

        # Reactive power is drawn by GIC and by series reactances, and given by line charging.
        drawn = base * (b.x[:, None] * square - b.charging[:, None] * on)
        gic_mvar = grid.mvar_per_amp[:, None] * gic_a[: len(rows)] * 2 / np.pi
        direct += posed.mw_price * (
            _MW_PER_MVAR * (drawn.sum(axis=0) + gic_mvar.sum(axis=0)) + base * np.maximum(b.r, 0) @ square
        )
        price = self._mvar_price
        priced += (price[b.from_bus] + price[b.to_bus]) / 2 @ drawn + price[
            grid.transformers.high_bus
        ] @ gic_mvar

        def cut_off(by_bus: Floats) -> Floats:
            f, t, live = b.from_bus[toggled], b.to_bus[toggled], topology.live
            revived = (live[f] != live[t]) * by_bus[np.where(live[f], t, f)]
            return np.asarray(by_bus @ ~live + (flows.beyond(by_bus)[toggled] - revived) * (toggled != NONE))

        running = posed.topology.running
        stopping = (
            _MW_PER_MVA_ON_A_STEP_UP * posed.mw_price * np.abs(self._p_mw) + 3 * posed.prices.control
        ) * running
        direct += cut_off(
            grid.by_bus(stopping) + 1.3 * posed.prices.shed * np.abs(self._load_mw) * posed.topology.live
        )
        priced += cut_off(price * grid.by_bus(self._solution.q_mvar))
        stranded = (
            flows.beyond(grid.by_bus(topology.running))[toggled]
            * ~self._is_step_up[toggled]
            * (toggled != NONE)
        )
        direct += np.where(stranded > 0, np.inf, 0.0)

        each = np.repeat([posed.prices.action, posed.prices.control], count) + self._experience.surprise
        direct += each @ switches + np.append(0.0, np.where(switches[moves], -each[moves], each[moves]))
        return np.array([direct, priced]), gic_a, moves

    def _moves(self, switches: Bools, circuit: Circuit, gic_a: Floats, flows: LinearFlows) -> Ints:
        """Every permitted switching, or on a large grid those that bear most on what is stressed."""
        posed, grid, count = self._posed, self._posed.grid, len(self._posed.grid.branches)
        allowed = np.r_[posed.switchable.branches, posed.switchable.blockers]
        if switches[:count].sum() >= posed.policy.max_actions:
            allowed[:count] &= switches[:count]
        if allowed.sum() <= 2 * _MOST_MOVES:
            return np.flatnonzero(allowed)
        stress = gic_a / posed.limits.curves.cutoff_a
        hot = (stress > (1.0 if stress.max(initial=0) > 1 else _HOT_FROM)) & (
            stress >= np.sort(stress)[-min(_MOST_HOT, len(stress))]
        )
        scarce = np.zeros(len(stress))
        scarce[: len(grid.transformers)] = (
            self._mvar_price[grid.transformers.high_bus] * grid.mvar_per_amp
            + self._room_price[grid.transformers.branch] / grid.base_mva
        )
        dear = (scarce * gic_a > 0) & (
            scarce * gic_a >= np.sort(scarce * gic_a)[-min(_MOST_HOT, len(stress))]
        )
        own = np.zeros(count)
        own[grid.transformers.branch] = (stress + hot)[: len(grid.transformers)]
        tight = np.abs(flows.flow + self._offset) > self._most_mva
        chosen = switches & allowed
        for score, share in (
            (self._switching.influence(circuit, 1.0 * hot)[: 2 * count], 0.45),
            (self._switching.influence(circuit, scarce * dear)[: 2 * count], 0.25),
            (np.tile(own, 2), 0.1),
            (
                np.append(flows.influence(self._room_price + tight * self._overload_price), np.zeros(count)),
                0.15,
            ),
            (self._rng.random(2 * count), 0.05),
        ):
            best = np.argsort(np.where(allowed & ~chosen, -score, np.inf))[: int(share * _MOST_MOVES)]
            chosen[best[score[best] > 0]] = True
        return np.flatnonzero(chosen & allowed)
