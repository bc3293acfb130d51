"""What a plan decides, and what it costs: breakers, generation and shedding. Powers are per unit."""

import numpy as np
import pyomo.core as pyo

from optimizer.bounds.envelopes import Model, Square, within
from optimizer.formulation.economic import EconomicProblem
from optimizer.model.arrays import NONE


def breakers(m: Model, problem: EconomicProblem, *, whole_lines: bool) -> None:
    """z is 1 for a closed branch. Step-ups are always binary; other branches only with `whole_lines`."""
    b, start = problem.grid.branches, problem.state.closed
    m.z = pyo.Var(range(len(b)), bounds=(0, 1))
    step_ups = set(problem.grid.step_up[problem.available].tolist())
    for e in range(len(b)):
        if not problem.switchable[e]:
            m.z[e].bounds = (float(start[e]), float(start[e]))
        elif whole_lines or e in step_ups:
            m.z[e].domain = pyo.Binary

    m.branches = np.flatnonzero(problem.topology(start).on | problem.switchable).tolist()
    m.at_bus = [[] for _ in range(len(problem.grid.buses))]
    for e in m.branches:
        m.at_bus[b.from_bus[e]].append(e)
        m.at_bus[b.to_bus[e]].append(e + len(b))
    m.buses = [i for i, ends in enumerate(m.at_bus) if ends or problem.start.live[i]]


def generation(m: Model, problem: EconomicProblem) -> None:
    """A unit runs exactly when its step-up is closed. Each convex cost is taken in perspective with that."""
    grid, gen, base = problem.grid, problem.grid.generators, problem.grid.base_mva
    m.units = np.flatnonzero(problem.available).tolist()
    m.running = {g: m.one if grid.step_up[g] == NONE else m.z[int(grid.step_up[g])] for g in m.units}
    m.pg, m.qg, m.piece_cost = (pyo.Var(m.units) for _ in range(3))
    m.pg_squared = pyo.Var(m.units, bounds=(0, None))
    costs = []
    for g in m.units:
        on, span = m.running[g], (problem.p_min_mw[g] / base, problem.p_max_mw[g] / base)
        within(m, m.pg[g], span, on)
        costs.append(gen.cost_linear[g] * base * m.pg[g] + gen.cost_constant[g] * on)
        if gen.cost_quadratic[g]:
            m.squares.append(Square(m.pg[g], m.pg_squared[g], on, span, cuts=8))
            costs.append(gen.cost_quadratic[g] * base**2 * m.pg_squared[g])
    pieces = grid.cost_pieces
    for g, slope, intercept in zip(pieces.generator.tolist(), pieces.slope, pieces.intercept, strict=True):
        if g in m.running:
            m.rows.add(m.piece_cost[g] >= slope * base * m.pg[g] + intercept * m.running[g])
    costs += [m.piece_cost[g] for g in set(pieces.generator.tolist()) if g in m.running]
    m.generation_cost = sum(costs)


def shedding(m: Model, problem: EconomicProblem) -> None:
    """Shares of each bus's MW and of its Mvar."""
    m.shed_p, m.shed_q = (pyo.Var(m.buses, bounds=(0, 1)) for _ in range(2))
    shed = sum(
        abs(problem.load_mw[i]) * m.shed_p[i] + abs(problem.load_mvar[i]) * m.shed_q[i] for i in m.buses
    )
    m.shedding_cost = problem.prices.shed * shed


def stay_connected(m: Model, problem: EconomicProblem) -> None:
    """While the largest load is served, a bus that serves load or has a running unit needs a line out."""
    grid, count = problem.grid, len(problem.grid.branches)
    largest = int(np.argmax(np.abs(problem.load_mw)))
    if not problem.load_mw[largest] or problem.load_mw[grid.generators.bus[grid.step_up != NONE]].any():
        return
    step_ups = set(grid.step_up[problem.available].tolist())
    behind_step_ups = set(grid.generators.bus[problem.available & (grid.step_up != NONE)].tolist())
    same_island = np.flatnonzero(problem.start.island == problem.start.island[largest]).tolist()
    for i in set(same_island) - behind_step_ups - {largest}:
        rows = [end % count for end in m.at_bus[i]]
        ways_out = sum(m.z[e] for e in rows if e not in step_ups)
        needs = [m.z[e] for e in rows if e in step_ups] + [1 - m.shed_p[i]] * bool(problem.load_mw[i])
        for need in needs:
            m.rows.add(ways_out >= need - m.shed_p[largest])
