"""The on/off AC network. Powers are per unit, and w is a voltage's square.

Flows are written from the series impedance's own power and squared current. That is the paper's model after
a linear change of variables, and stays well scaled where a reactance is tiny.
"""

import math

import numpy as np
import pyomo.core as pyo

from optimizer.bounds.envelopes import (
    Disc,
    Model,
    Range,
    Square,
    cosine,
    mccormick,
    sine,
    squared,
    switched,
    within,
)
from optimizer.formulation.economic import EconomicProblem


def voltage_range(problem: EconomicProblem, bus: int) -> Range:
    return float(problem.limits.vm_min[bus]), float(problem.limits.vm_max[bus])


def _square_range(problem: EconomicProblem, bus: int) -> Range:
    low, high = voltage_range(problem, bus)
    return low**2, high**2


def _ends(m: Model, problem: EconomicProblem) -> list[int]:
    return [*m.branches, *(e + len(problem.grid.branches) for e in m.branches)]


def _usual_flow(problem: EconomicProblem, most: float) -> float:
    """Where first cuts are worth placing: no branch carries much more than the whole load."""
    return float(min(most, np.abs(problem.load_mw).sum() / problem.grid.base_mva + 1))


def active_flows(m: Model, problem: EconomicProblem) -> None:
    """Transport with convex losses: a branch loses at least r p^2 / (its highest voltage)^2."""
    b, count = problem.grid.branches, len(problem.grid.branches)
    m.p = pyo.Var(_ends(m, problem))
    m.current_squared = pyo.Var(m.branches, bounds=(0, None))
    most, least_loss = problem.most_series_current(), problem.least_branch_loss()
    for e in m.branches:
        highest = problem.limits.vm_max[b.from_bus[e]] / b.tap[e]
        for end in (e, e + count):
            top = problem.limits.vm_max[problem.ends.near[end]]
            reach = min(problem.limits.rate[e], _power_reach(problem, end, top))
            within(m, m.p[end], (-reach, reach), m.z[e])
        loss = least_loss[e] * m.z[e]
        if b.r[e] > 0 and not b.shunt_from[e].real:
            usual = _usual_flow(problem, min(problem.limits.rate[e], most[e] * highest))
            m.squares.append(
                Square(m.p[e], m.current_squared[e], m.z[e], (-usual, usual), highest**2, cuts=9)
            )
            loss += b.r[e] * m.current_squared[e]
        m.rows.add(m.p[e] + m.p[e + count] >= loss)


def _power_reach(problem: EconomicProblem, end: int, near_voltage: float) -> float:
    far_voltage = problem.limits.vm_max[problem.ends.far[end]]
    return float(
        near_voltage
        * (abs(problem.ends.own[end]) * near_voltage + abs(problem.ends.mutual[end]) * far_voltage)
    )


def voltages(m: Model, problem: EconomicProblem) -> None:
    m.v = pyo.Var(m.buses, bounds=lambda _, i: voltage_range(problem, i))
    m.w = pyo.Var(m.buses, bounds=lambda _, i: _square_range(problem, i))
    for i in m.buses:
        squared(m, m.w[i], m.v[i], voltage_range(problem, i))


def branch_flows(m: Model, problem: EconomicProblem) -> None:
    """Ohm's law, losses, p^2 + q^2 <= l w, ratings and angle limits, all 0 on an open branch."""
    b, count, ends = problem.grid.branches, len(problem.grid.branches), _ends(m, problem)
    m.p, m.q, m.zw = (pyo.Var(ends) for _ in range(3))
    m.p_series, m.q_series = (pyo.Var(m.branches) for _ in range(2))
    m.l_p, m.l_q = (pyo.Var(m.branches, bounds=(0, None)) for _ in range(2))
    m.wc, m.ws = {}, {}
    most = problem.most_series_current()
    for e in m.branches:
        z, back, r, x = m.z[e], e + count, b.r[e], b.x[e]
        for end in (e, back):
            bus = int(problem.ends.near[end])
            switched(m, m.zw[end], z, m.w[bus], _square_range(problem, bus))
            if math.isfinite(problem.limits.rate[e]):
                m.discs.append(Disc(m.p[end], m.q[end], z, problem.limits.rate[e]))
        ps, qs, current_squared = m.p_series[e], m.q_series[e], m.l_p[e] + m.l_q[e]
        behind_tap = m.zw[e] / b.tap[e] ** 2
        m.rows.add(m.p[e] == ps + b.shunt_from[e].real * m.zw[e])
        m.rows.add(m.q[e] == qs - b.charging[e] / 2 * behind_tap - b.shunt_from[e].imag * m.zw[e])
        m.rows.add(m.p[back] == r * current_squared - ps + b.shunt_to[e].real * m.zw[back])
        m.rows.add(
            m.q[back] == x * current_squared - qs - (b.charging[e] / 2 + b.shunt_to[e].imag) * m.zw[back]
        )
        m.rows.add(m.zw[back] == behind_tap - 2 * (r * ps + x * qs) + (r**2 + x**2) * current_squared)
        m.rows.add(current_squared <= most[e] ** 2 * z)
        reach = most[e] * problem.limits.vm_max[b.from_bus[e]] / b.tap[e]
        usual = _usual_flow(problem, reach)
        for flow, part, span in ((ps, m.l_p[e], usual), (qs, m.l_q[e], usual / 3)):
            within(m, flow, (-reach, reach), z)
            m.squares.append(Square(flow, part, m.zw[e], (-span, span), b.tap[e] ** -2, cuts=5))

        # The voltages' product times the cosine and the sine of the angle across the series impedance.
        m.wc[e], m.ws[e] = b.tap[e] * (behind_tap - r * ps - x * qs), b.tap[e] * (x * ps - r * qs)
        low, high = _series_angles(problem, e)
        if high - low < math.pi:
            m.rows.add(math.cos(high) * m.ws[e] <= math.sin(high) * m.wc[e])
            m.rows.add(math.cos(low) * m.ws[e] >= math.sin(low) * m.wc[e])


def _series_angles(problem: EconomicProblem, e: int) -> Range:
    shift = math.radians(problem.grid.branches.shift_deg[e])
    return float(problem.limits.angle_min[e] - shift), float(problem.limits.angle_max[e] - shift)


def angle_envelopes(m: Model, problem: EconomicProblem) -> None:
    """Tie each closed branch's wc and ws to the buses' angles, through envelopes of v v, cos and sin."""
    b, limits = problem.grid.branches, problem.limits
    # A path between two buses has fewer branches than there are buses, and each island may turn freely.
    spans = np.sort(np.maximum(np.abs(limits.angle_min), np.abs(limits.angle_max))[m.branches])[::-1]
    apart = float(spans[: len(m.buses) - 1].sum())
    m.theta = pyo.Var(m.buses, bounds=(0, apart))
    m.angle, m.vv, m.zvv, m.cs, m.sn = (pyo.Var(m.branches) for _ in range(5))
    m.angle_squared = pyo.Var(m.branches, bounds=(0, None))
    for e in m.branches:
        i, j, z = int(b.from_bus[e]), int(b.to_bus[e]), m.z[e]
        low, high = _series_angles(problem, e)
        within(m, m.angle[e], (low, high), z)
        within(
            m, m.theta[i] - m.theta[j] - m.angle[e] - math.radians(b.shift_deg[e]) * z, (-apart, apart), 1 - z
        )
        widest = max(-low, high)
        if not 0 < widest <= math.pi / 2:
            continue
        near, far = voltage_range(problem, i), voltage_range(problem, j)
        product = (near[0] * far[0], near[1] * far[1])
        mccormick(m, m.vv[e], m.v[i], near, m.v[j], far)
        switched(m, m.zvv[e], z, m.vv[e], product)
        cosine(m, m.cs[e], m.angle[e], m.angle_squared[e], widest, z)
        sine(m, m.sn[e], m.angle[e], widest, z)
        mccormick(m, m.wc[e], m.zvv[e], product, m.cs[e], (math.cos(widest), 1.0), z)
        mccormick(m, m.ws[e], m.zvv[e], product, m.sn[e], (-math.sin(widest), math.sin(widest)), z)


def power_balance(m: Model, problem: EconomicProblem, *, reactive: bool) -> None:
    grid, bus, gen, base = problem.grid, problem.grid.buses, problem.grid.generators, problem.grid.base_mva
    units: dict[int, list[int]] = {i: [] for i in m.buses}
    for g in m.units:
        units[int(gen.bus[g])].append(g)
        if reactive:
            within(m, m.qg[g], (gen.q_min_mvar[g] / base, gen.q_max_mvar[g] / base), m.running[g])
    m.live, m.shunt_w = pyo.Var(m.buses, bounds=(0, 1)), pyo.Var(m.buses)
    for i in m.buses:
        shunt_w = 0.0
        if bus.shunt_mw[i] or (reactive and bus.shunt_mvar[i]):
            # A shunt draws nothing once its bus is isolated.
            shunt_w = m.shunt_w[i]
            for end in m.at_bus[i]:
                m.rows.add(m.live[i] >= m.z[end % len(grid.branches)])
            if reactive:
                switched(m, shunt_w, m.live[i], m.w[i], _square_range(problem, i))
            else:
                within(m, shunt_w, _square_range(problem, i), m.live[i])
        m.rows.add(
            sum(m.p[end] for end in m.at_bus[i]) + bus.shunt_mw[i] / base * shunt_w
            == sum(m.pg[g] for g in units[i]) - problem.load_mw[i] / base * (m.one - m.shed_p[i])
        )
        if reactive:
            m.rows.add(
                sum(m.q[end] for end in m.at_bus[i]) - bus.shunt_mvar[i] / base * shunt_w + m.gic_loss[i]
                == sum(m.qg[g] for g in units[i]) - problem.load_mvar[i] / base * (m.one - m.shed_q[i])
            )
