"""What a plan decides, and what it costs: breakers, generation and shedding. Powers are per unit."""

import numpy as np
import pyomo.core as pyo

from optimizer.bounds.envelopes import Model, Square, within
from optimizer.formulation.economic import EconomicProblem
from optimizer.model.arrays import NONE


def breakers(m: Model, posed: EconomicProblem, *, whole_lines: bool) -> None:
    """z is 1 for a closed branch. Step-ups are always binary; other branches only with `whole_lines`."""
    b, start = posed.grid.branches, posed.state.closed
    m.z = pyo.Var(range(len(b)), bounds=(0, 1))
    step_ups = set(posed.grid.step_up[posed.available].tolist())
    for e in range(len(b)):
        if not posed.switchable[e]:
            m.z[e].bounds = (float(start[e]), float(start[e]))
        elif whole_lines or e in step_ups:
            m.z[e].domain = pyo.Binary

    m.branches = np.flatnonzero(posed.topology(start).on | posed.switchable).tolist()
    m.at_bus = [[] for _ in range(len(posed.grid.buses))]
    for e in m.branches:
        m.at_bus[b.from_bus[e]].append(e)
        m.at_bus[b.to_bus[e]].append(e + len(b))
    m.buses = [i for i, ends in enumerate(m.at_bus) if ends or posed.start.live[i]]


def generation(m: Model, posed: EconomicProblem) -> None:
    """A unit runs exactly when its step-up is closed. Each convex cost is taken in perspective with that."""
    grid, gen, base = posed.grid, posed.grid.generators, posed.grid.base_mva
    m.units = np.flatnonzero(posed.available).tolist()
    m.running = {g: m.one if grid.step_up[g] == NONE else m.z[int(grid.step_up[g])] for g in m.units}
    m.pg, m.qg, m.piece_cost = (pyo.Var(m.units) for _ in range(3))
    m.pg_squared = pyo.Var(m.units, bounds=(0, None))
    costs = []
    for g in m.units:
        on, span = m.running[g], (posed.p_min_mw[g] / base, posed.p_max_mw[g] / base)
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


def shedding(m: Model, posed: EconomicProblem) -> None:
    """Shares of each bus's MW and of its Mvar."""
    m.shed_p, m.shed_q = (pyo.Var(m.buses, bounds=(0, 1)) for _ in range(2))
    shed = sum(abs(posed.load_mw[i]) * m.shed_p[i] + abs(posed.load_mvar[i]) * m.shed_q[i] for i in m.buses)
    m.shedding_cost = posed.prices.shed * shed


def stay_connected(m: Model, posed: EconomicProblem) -> None:
    """While the largest load is served, a bus that serves load or has a running unit needs a line out."""
    grid, count = posed.grid, len(posed.grid.branches)
    largest = int(np.argmax(np.abs(posed.load_mw)))
    if not posed.load_mw[largest] or posed.load_mw[grid.generators.bus[grid.step_up != NONE]].any():
        return
    step_ups = set(grid.step_up[posed.available].tolist())
    behind_step_ups = set(grid.generators.bus[posed.available & (grid.step_up != NONE)].tolist())
    same_island = np.flatnonzero(posed.start.island == posed.start.island[largest]).tolist()
    for i in set(same_island) - behind_step_ups - {largest}:
        rows = [end % count for end in m.at_bus[i]]
        ways_out = sum(m.z[e] for e in rows if e not in step_ups)
        needs = [m.z[e] for e in rows if e in step_ups] + [1 - m.shed_p[i]] * bool(posed.load_mw[i])
        for need in needs:
            m.rows.add(ways_out >= need - m.shed_p[largest])
