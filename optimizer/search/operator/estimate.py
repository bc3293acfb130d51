"""A quick estimate of the merit of a topology, and of each one a single switching away.

GIC is exact. Flows are linear around one corrected state, the anchor, whose prices turn overloads, room and
reactive losses into dollars. The estimate only ranks: every topology is judged by power flow.
"""

import numpy as np

from optimizer.correction.correct import Correction
from optimizer.formulation.judge import NO_FIELD
from optimizer.formulation.limits import Kind
from optimizer.formulation.operator import OperatorProblem
from optimizer.model.arrays import NONE, Bools, Floats, Ints
from optimizer.model.heating import TransformerCurves
from optimizer.physics.gic import worst
from optimizer.physics.gic_switching import Update
from optimizer.physics.linear_flows import LinearFlows
from optimizer.search.operator.candidates import candidate_switches
from optimizer.search.operator.experience import Experience
from optimizer.search.operator.tableau import Tableau
from optimizer.search.walk import Scan

_MW_PER_MW_STOPPED = 2.2  # moved: the unit's own, as much again elsewhere, and the losses
# Until a linear program has priced it, a Mvar drawn counts as this many MW moved; more if voltage collapses.
_MW_PER_MVAR, _MW_PER_MVAR_AT_COLLAPSE = 0.05, 0.5
_DEAREST_IN_MW_SHED = 3  # higher prices come from limits that the anchor breaks, and say little about others
_CONTROLS_PER_OVERLOAD, _CONTROLS_PER_STOPPED_UNIT = 2, 3
_WHOLE_OVERLOAD_PU = 0.05  # a smaller one is charged its controls in part
_MOST_AMPLIFIED = 3.0
_MOST_ROOM = 0.3  # of a binding limit: room beyond this is worth nothing
_WATCHED_TRANSFORMERS, _WATCHED_BRANCHES = 250, 400  # on a large grid, the rest are taken not to matter
_RESIDUE = 1e-5  # of an opened edge's conductance: a part that it cuts off stays solvable through it
_MEAN_OVER_BEARINGS = 2 / np.pi  # of a transformer's GIC, as a share of its worst
_CURVE_END = 0.998  # allows for the residue's error


class Estimator:
    """A topology is a flag for each branch and each blocker: whether it differs from the start."""

    def __init__(
        self,
        posed: OperatorProblem,
        anchor: Correction,
        experience: Experience,
        rng: np.random.Generator,
        reach: float,
    ) -> None:
        """It is not trusted more than `reach` switchings away from the anchor."""
        self._reach = reach
        grid, at, limits, start, b = (
            posed.grid,
            anchor.evaluation,
            posed.limits,
            posed.start,
            posed.grid.branches,
        )
        self._posed, self._experience, count, base = posed, experience, len(b), grid.base_mva
        self.anchor_switches = np.r_[
            at.state.closed != start.closed, at.state.neutral_blocked != start.neutral_blocked
        ]
        solution = at.results[at.heaviest].solution or at.results[NO_FIELD].solution
        assert solution is not None
        running, step_up = posed.topology.running, grid.step_up + 1
        p_mw = np.where(at.topology.running, at.state.p_mw, start.p_mw) * running
        load_mw = np.where(at.topology.live, at.state.load_mw, start.load_mw) * posed.topology.live

        def behind_step_ups(by_unit: Floats | Bools) -> Floats:
            return np.asarray(np.bincount(step_up, by_unit * running, count + 1)[1:], dtype=float)

        is_step_up = behind_step_ups(running) > 0
        room_price = base * (np.zeros(count) if anchor.branch_price is None else anchor.branch_price)
        mvar_price = np.zeros(len(grid.buses)) if anchor.mvar_price is None else anchor.mvar_price
        dearest = _DEAREST_IN_MW_SHED * posed.harm_price
        room_price = np.minimum(room_price, base * dearest)
        mvar_price = mvar_price * min(dearest / np.abs(mvar_price).max(initial=1e-9), 1.0)
        per_mvar = _MW_PER_MVAR if posed.doing_nothing.reach == 1 else _MW_PER_MVAR_AT_COLLAPSE

        capacity = grid.by_bus(posed.judge.as_it_stands.flow.capacity_mw)
        flows = LinearFlows(grid, posed.topology, (grid.by_bus(p_mw) - load_mw) / base, capacity, load_mw)
        self._moves = moves = candidate_switches(
            posed, anchor, self.anchor_switches, flows.influence(room_price), rng
        )
        self._lines = np.where(moves < count, moves, NONE)
        stopping = (
            _MW_PER_MW_STOPPED * posed.mw_price * np.abs(p_mw)
            + _CONTROLS_PER_STOPPED_UNIT * posed.prices.control
        )
        self._fixed = np.r_[
            posed.prices.action + behind_step_ups(stopping), np.full(count, posed.prices.control)
        ]
        self._fixed_priced = np.append(
            behind_step_ups(mvar_price[grid.generators.bus] * solution.q_mvar), np.zeros(count)
        )[moves]

        # Each bus counts once, each unit once, and each load at its price, when a switching cuts it off.
        lost = np.column_stack(
            [posed.topology.live, grid.by_bus(running), posed.prices.shed * np.abs(load_mw) * 1.3]
        )
        meshed = np.where(np.append(is_step_up, True)[self._lines], NONE, self._lines)
        by_gic = posed.judge.gic_switching.for_sets(posed.judge.switching(start).circuit, moves, _RESIDUE)
        by_flow = flows.for_sets(self._lines, behind_step_ups(p_mw) / base, _RESIDUE)
        by_supply = LinearFlows(grid, posed.topology, 0 * load_mw, capacity, load_mw, alike=True).for_supply(
            meshed, lost, _RESIDUE
        )

        # A branch brings Mvar to where they are dear: more than its flow shows, if there are few others.
        vm, alone = np.where(at.topology.live, solution.x.magnitude, 1.0), np.ones(len(moves))
        brought = (
            (vm[b.from_bus] / start.tap - vm[b.to_bus])
            * (mvar_price[b.to_bus] - mvar_price[b.from_bus])
            * base
            / np.hypot(b.r, b.x)
        )
        lines = np.flatnonzero(meshed != NONE)
        alone[lines] = np.clip(
            np.abs(by_flow.coupling.diagonal()[lines]) / np.hypot(b.r, b.x)[meshed[lines]], 1e-6, 1
        )
        worth = np.append(brought, 0.0)[meshed] * np.where(
            np.append(at.state.closed, True)[meshed], np.minimum(1 / alone, _MOST_AMPLIFIED), alone
        )
        self._fixed_priced += np.where(np.append(start.closed, True)[meshed], worth, -worth)

        power = solution.power.reshape(2, -1)
        larger = np.where(np.abs(power[0]) >= np.abs(power[1]), power[0], -power[1])
        # A unit's Mvar can be moved elsewhere by its set-point, for little.
        q_squared = (larger.imag * np.where(is_step_up, 0.5, 1.0)) ** 2
        normal = limits.ceilings(np.zeros(len(limits.rated))) - posed.margins
        most_mva = np.minimum(normal[limits.of_kind[Kind.MVA]] * limits.rate, 1e6)
        along = (mvar_price[b.from_bus] + mvar_price[b.to_bus]) / 2 * base
        # Direct and priced, by branch: $ for the square of its flow, and for being in service at all.
        per_square = np.array([posed.mw_price * base * (per_mvar * b.x + np.maximum(b.r, 0)), along * b.x])
        per_on = -np.array([posed.mw_price * base * per_mvar + 0 * along, along]) * b.charging
        high, own = grid.transformers.high_bus, grid.transformers.branch
        per_amp = np.zeros((2, len(limits.rated)))
        per_amp[:, : len(own)] = (
            np.array([posed.mw_price * per_mvar + 0 * high, mvar_price[high]])
            * grid.mvar_per_amp
            * _MEAN_OVER_BEARINGS
        )

        own = np.r_[own, np.full(len(limits.implied), NONE)]
        self.transformers = hot = self._watched_transformers(
            by_gic, at.gic_a, per_amp[1], np.append(room_price, 0)[own]
        )
        rows = self._watched_branches(
            by_flow, np.abs(larger), most_mva, per_square.sum(axis=0), room_price, own[hot]
        )
        self._tableaus = Tableau(by_gic, hot), Tableau(by_flow, rows), Tableau(by_supply, rows[:0])
        self._switched = np.zeros(len(moves), dtype=bool)
        self._move_to(self.anchor_switches)

        self._rows, self._curves = rows, TransformerCurves(tuple(limits.curves.curves[t] for t in hot))
        self._offset = (larger.real[rows] - self._tableaus[1].outputs()[0, 0]) * at.topology.on[rows]
        self._toggles = np.append(NONE, self._lines)[:, None] == rows
        self._with_branch = np.flatnonzero(own[hot] != NONE)
        self._own_rows, rated = np.searchsorted(rows, own[hot][self._with_branch]), hot[self._with_branch]
        self._most_share = normal[limits.of_kind[Kind.HEATING]][rated] - 1
        self._rated_mva = (
            np.minimum(limits.rated[rated], 1e6)
            * np.where(at.topology.live, solution.vm_pu, 1.0)[high[rated]]
        )
        self._excused = posed.judge.excused[hot]
        self._q_squared, self._most_mva = q_squared[rows], most_mva[rows]
        self._least_output = behind_step_ups(posed.switchable.p_min_mw)[rows[self._own_rows]] / base
        self._per_square, self._per_on, self._per_amp = per_square[:, rows], per_on[:, rows], per_amp[:, hot]
        self._binding = np.flatnonzero(room_price[rows])
        self._room_price, self._overload_price = (
            room_price[rows][self._binding],
            base
            * np.maximum(experience.relief_price(posed, flows, rows), experience.overload_price[rows])
            * (room_price[rows] == 0),
        )

        # Prices are slopes. What following them can save is at most what the anchor's moves and harm cost.
        self._anchor_merit = anchor.merit - posed.price_of_excess(at)
        self._most_gain = max(
            self._anchor_merit - posed.prices.action * self.anchor_switches[:count].sum(), 1.0
        )
        self._at_anchor = self._terms()[0][:, :1]

    def permitted(self, switches: Bools) -> Bools:
        """What the policy forbids has an infinite estimate instead."""
        return switches

    def scan(self, switches: Bools) -> Scan:
        self._move_to(switches)
        terms, gic_a = self._terms()
        direct, priced = terms - self._at_anchor
        gain = np.maximum(-priced, 0)
        cost = (
            self._anchor_merit
            + direct
            + np.maximum(priced, 0)
            - gain * self._most_gain / (gain + self._most_gain)
        )
        lines, count = self._lines != NONE, len(self._posed.grid.branches)
        forbidden = switches[
            (self._moves + count) % (2 * count)
        ]  # a blocker, and its own transformer's breaker
        forbidden |= lines & (np.count_nonzero(lines & self._switched) >= self._posed.policy.max_actions)
        cost[1:][forbidden & ~self._switched] = np.inf
        if np.count_nonzero(self._switched != self.anchor_switches[self._moves]) >= self._reach:
            cost[1:][self._switched == self.anchor_switches[self._moves]] = np.inf
        return Scan(
            self._moves, cost, (np.maximum(gic_a / self._curves.cutoff_a - _CURVE_END, 0) * ~self._excused).T
        )

    def _move_to(self, switches: Bools) -> None:
        for switch in np.flatnonzero(switches[self._moves] != self._switched).tolist():
            self._switched[switch] ^= True
            for tableau in self._tableaus:
                tableau.toggle(switch)

    def _terms(self) -> tuple[Floats, Floats]:
        """By column: the direct costs and those at the anchor's prices; and each transformer's GIC."""
        posed, switched, (by_gic, by_flow, by_supply) = self._posed, self._switched, self._tableaus
        closed = posed.start.closed[self._rows] ^ self._toggles[1:][switched].any(axis=0)
        on = closed ^ self._toggles
        signed = by_gic.outputs() ** 2
        gic_a = np.sqrt((signed[0::2] + signed[1::2]).max(axis=0))
        gic_a[:, self._with_branch] *= on[:, self._own_rows]
        square = ((by_flow.outputs()[0] + self._offset) ** 2 + self._q_squared) * on

        size, own = np.sqrt(square), self._own_rows
        heat = (self._curves.derated(gic_a.T).T[:, self._with_branch] + self._most_share) * self._rated_mva
        over = size - self._most_mva
        over[:, own] = np.maximum(over[:, own], size[:, own] - heat)
        terms = self._per_square @ square.T + self._per_on @ on.T + self._per_amp @ gic_a.T
        terms[1] += (
            np.maximum(over[:, self._binding], -_MOST_ROOM * self._most_mva[self._binding]) @ self._room_price
        )
        past = np.maximum(over, 0, out=over)
        terms[0] += past @ self._overload_price
        each_overload = _CONTROLS_PER_OVERLOAD * posed.prices.control / _WHOLE_OVERLOAD_PU
        terms[0] += np.minimum(past, _WHOLE_OVERLOAD_PU) @ (each_overload * (self._overload_price > 0))
        terms[0] += (
            posed.harm_price
            * posed.grid.base_mva
            * (np.maximum(self._least_output - heat, 0) * on[:, own]).sum(axis=1)
        )

        terms[0] += posed.price_of_excusing(
            gic_a[:, self._excused] - _CURVE_END * self._curves.cutoff_a[self._excused]
        )

        buses, units, load = _RESIDUE * by_supply.currents(np.flatnonzero(switched))
        terms[0] += np.where(units > 0.5, np.inf, load * (buses > 0.5))
        each = np.array([(self._fixed + self._experience.surprise)[self._moves], self._fixed_priced])
        terms += (each @ switched)[:, None]
        terms[:, 1:] += np.where(switched, -each, each)
        return terms, gic_a

    def _watched_transformers(
        self, update: Update, gic_a: Floats, per_amp: Floats, room_price: Floats
    ) -> Ints:
        """Those that are hot at the start or at the anchor, or that one switching would make hot or dear."""
        if len(gic_a) <= _WATCHED_TRANSFORMERS:
            return np.arange(len(gic_a))
        swing, cutoff_a = _swing(update), self._posed.limits.curves.cutoff_a
        heat = (np.maximum(gic_a, worst(update.now)) + swing / 2) / cutoff_a + (room_price > 0)
        return _first(_WATCHED_TRANSFORMERS, heat, heat, per_amp * swing)

    def _watched_branches(
        self, update: Update, mva: Floats, most_mva: Floats, per_square: Floats, room_price: Floats, own: Ints
    ) -> Ints:
        swing = _swing(update)
        chosen = _first(
            _WATCHED_BRANCHES,
            (mva + swing) / most_mva,
            (mva + swing / 3) / most_mva,
            per_square * swing * (mva + swing),
        )
        return np.setdiff1d(np.r_[chosen, np.flatnonzero(room_price), own, self._lines], [NONE])


def _swing(update: Update) -> Floats:
    """By output: about the most that one switching changes it by."""
    extra = np.abs(update.drops).max(axis=1) / np.abs(update.coupling.diagonal())
    return np.asarray((np.abs(update.response) * extra).max(axis=1, initial=0.0))


def _first(count: int, *scores: Floats) -> Ints:
    """The rows that rank highest by any of the scores."""
    ranks = np.min([np.argsort(np.argsort(-score)) for score in scores], axis=0)
    return np.sort(np.argsort(ranks, kind="stable")[:count])
