"""What a plan may switch and move, by the policy, the case and the doubts about SCADA."""

import numpy as np

from optimizer.model.arrays import NONE, Bools, Floats
from optimizer.model.grid import Grid, Kind
from optimizer.model.problem import Problem
from optimizer.physics.topology import Topology, conducting


def listed(grid: Grid, ids: frozenset[str], kind: Kind) -> Bools:
    """By row of one table: whether these ids name it."""
    ids_of = {
        "bus": grid.bus_ids,
        "branch": grid.branch_ids,
        "gen": grid.generator_ids,
        "shunt": grid.shunt_ids,
    }
    mask = np.zeros(len(ids_of[kind]), dtype=bool)
    mask[[row for found, row in map(grid.find, ids) if found == kind]] = True
    return mask


def switchable_branches(problem: Problem, start: Topology, may_not_stop: Bools) -> Bools:
    grid, state, policy, b = problem.grid, problem.state, problem.policy, problem.grid.branches
    ours = listed(grid, state.opened_by_advice, "branch") & ~state.closed
    allowed = b.switchable & ~listed(grid, policy.never_switch | state.doubtful, "branch")
    if policy.may_switch is not None:
        allowed &= listed(grid, policy.may_switch | policy.may_close, "branch") | ours
    allowed &= state.closed | ours | listed(grid, policy.may_close, "branch")
    must_run = start.running & (may_not_stop | listed(grid, policy.never_switch | state.doubtful, "gen"))
    allowed[grid.step_up[must_run & (grid.step_up != NONE)]] = False
    # Nothing is switched at a bus that is out of service, or inside an island that is dead.
    dead = conducting(grid, state.closed) & ~start.on
    barred = ~grid.buses.in_service
    allowed &= ~dead & ~barred[b.from_bus] & ~barred[b.to_bus]
    # Two live islands must be synchronised before they are joined, which no power flow can check.
    ends = start.island[b.from_bus], start.island[b.to_bus]
    return np.asarray(allowed & ((ends[0] == ends[1]) | (np.minimum(*ends) == NONE)))


class Switchable:
    """The operator policy's freedom. `p_mw` is each unit's output as the grid stands."""

    def __init__(self, problem: Problem, start: Topology, p_mw: Floats) -> None:
        grid, state, policy, gen = problem.grid, problem.state, problem.policy, problem.grid.generators
        frozen = policy.never_switch | state.doubtful
        self.branches = switchable_branches(problem, start, np.abs(p_mw) > gen.ramp_mw)
        self.blockers: Bools = listed(grid, policy.neutral_blockers, "branch") & ~listed(
            grid, state.doubtful, "branch"
        )
        offered = grid.shunts.switched | listed(grid, policy.may_switch_shunts, "shunt")
        self.shunts: Bools = offered & ~listed(grid, frozen, "shunt") & start.live[grid.shunts.bus]
        self.units: Bools = start.running & ~listed(grid, state.doubtful, "gen")
        # A set-point moves for every unit that regulates the same bus, so none of them may be in doubt.
        in_doubt = np.isin(gen.regulated_bus, gen.regulated_bus[start.running & ~self.units])
        self.set_points: Bools = start.running & state.regulating & ~in_doubt
        self.loads: Bools = start.live & (state.load_mw > 0)
        # A unit outside its range may stay there, or come nearer.
        reach = np.where(self.units, gen.ramp_mw, 0.0)
        self.p_min_mw: Floats = np.maximum(np.minimum(gen.p_min_mw, p_mw), p_mw - reach)
        self.p_max_mw: Floats = np.minimum(np.maximum(gen.p_max_mw, p_mw), p_mw + reach)
