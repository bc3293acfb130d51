"""Bus voltages by Newton's method, with regulators held to their Mvar limits. Powers are per unit.

The Jacobian is a sparse matrix of 2 x 2 blocks, (P, Q) by (angle, magnitude), factorised in one fixed order
without pivoting. Two devices keep that one pattern for every topology and every state of the regulators:

- A regulator that holds its voltage enters the Jacobian as a very steep droop. The mismatches stay exact, so
  the solution does too, and a remote bus needs no special case.
- Each island's shared slack is a border on the matrix, eliminated with a second solve.

These functions stay in one file because Numba's cache does not notice a change in another.
"""

from typing import NamedTuple

import numpy as np

from optimizer.model.arrays import Bools, Complexes, Floats, Ints
from optimizer.physics.compiled import compiled

DROOP_GAIN = 1e8  # far above any admittance, and far enough below 1 / machine precision
_REFERENCE_GAIN = 1e3  # ties down each island's angle; its size does not change the step
_DEAD_BAND_PU = 1e-7  # a regulator switches only when it is past its limit or its set-point by this much
_NEARLY_SOLVED_PU = 0.3  # Mvar outputs mean little until the mismatch is below this
_FAR_PU = 3.0  # a switching that leaves less mismatch than this changes the Jacobian only near itself
_LONGEST_ANGLE_STEP, _LONGEST_VOLTAGE_STEP = 0.8, 0.2
_LOWEST_VOLTAGE_PU = 0.3
_MOST_ITERATIONS = 150
_MOST_SETBACKS = 3  # iterations that fail to cut the mismatch, before the solution counts as lost
_FREE_RELEASES, _MOST_RELEASES = 3, 8  # of one regulator from its limit; after the last it is left there
_REUSE_BELOW = 0.15  # the factors are kept while each step cuts the mismatch to this share


class Pattern(NamedTuple):
    """The slots of the factors. A bus's row runs from `start` to `end`, in the order of elimination."""

    order: Ints
    start: Ints
    diagonal: Ints
    end: Ints
    column: Ints  # by slot


class Equations(NamedTuple):
    admittance: Complexes  # by slot
    island: Ints  # by bus; negative where dead
    reference: Ints  # by island, a bus
    injection: Complexes  # by bus, with every regulator at its lowest Mvar
    capacity: Floats  # by bus: the power that it adds for a slack of 1
    regulated_bus: Ints  # by regulator
    set_point: Floats
    reach: Floats  # from its lowest Mvar to its highest; 0 for one that is not at work
    unit_bus: Ints  # by regulating unit
    unit_regulator: Ints
    unit_reach: Floats
    unit_slot: Ints  # row of its own bus, column of the regulated one


class Unknowns(NamedTuple):
    angle: Floats
    magnitude: Floats
    level: Floats  # by regulator: from 0 at its lowest Mvar to 1 at its highest
    at_limit: Ints  # by regulator: -1, 0 or 1
    slack: Floats  # by island: the share of its capacity that each unit adds


@compiled
def _mismatch(
    pattern: Pattern, eq: Equations, loss: Floats, x: Unknowns, work: Complexes, out: Floats
) -> float:
    """Scheduled less calculated power. Leaves each bus's voltage and calculated power in `work`."""
    for bus in range(len(loss)):
        work[bus, 0] = complex(
            x.magnitude[bus] * np.cos(x.angle[bus]), x.magnitude[bus] * np.sin(x.angle[bus])
        )
    for bus in range(len(loss)):
        out[bus, 0] = out[bus, 1] = 0.0
        if eq.island[bus] >= 0:
            current = 0j
            for slot in range(pattern.start[bus], pattern.end[bus]):
                current += eq.admittance[slot] * work[pattern.column[slot], 0]
            work[bus, 1] = work[bus, 0] * current.conjugate()
            short = eq.injection[bus] - work[bus, 1]
            out[bus, 0] = short.real + x.slack[eq.island[bus]] * eq.capacity[bus]
            out[bus, 1] = short.imag - loss[bus] * x.magnitude[bus]
    for unit in range(len(eq.unit_bus)):
        out[eq.unit_bus[unit], 1] += x.level[eq.unit_regulator[unit]] * eq.unit_reach[unit]
    worst = total = 0.0
    for bus in range(len(loss)):
        worst = max(worst, abs(out[bus, 0]), abs(out[bus, 1]))
        total += out[bus, 0] + out[bus, 1]
    for regulator in range(len(eq.reach)):
        if eq.reach[regulator] > 0 and x.at_limit[regulator] == 0:
            worst = max(worst, 10 * abs(eq.set_point[regulator] - x.magnitude[eq.regulated_bus[regulator]]))
    return worst if np.isfinite(total) else np.inf


@compiled
def _fill(pattern: Pattern, eq: Equations, loss: Floats, x: Unknowns, space: "Workspace") -> None:
    """With T = V_i conj(Y_ij V_j): dS_i/dangle_j = -jT and dS_i/dV_j = T / V_j, plus jS_i and S_i / V_i."""
    work, a, stale = space.voltage_and_power, space.factors, space.stale
    for bus in pattern.order:
        if not stale[bus]:
            continue
        if pattern.diagonal[bus] + 1 < pattern.end[bus]:
            stale[pattern.column[pattern.diagonal[bus] + 1]] = True  # its parent in the elimination tree
        for slot in range(pattern.start[bus], pattern.end[bus]):
            other = pattern.column[slot]
            term = work[bus, 0] * (eq.admittance[slot] * work[other, 0]).conjugate()
            per_volt = 1 / x.magnitude[other]
            a[slot, 0], a[slot, 1] = term.imag, term.real * per_volt
            a[slot, 2], a[slot, 3] = -term.real, term.imag * per_volt
        own, power = pattern.diagonal[bus], work[bus, 1]
        if eq.island[bus] < 0:
            a[own, 0], a[own, 1], a[own, 2], a[own, 3] = 1.0, 0.0, 0.0, 1.0
        else:
            a[own, 0] -= power.imag
            a[own, 1] += power.real / x.magnitude[bus]
            a[own, 2] += power.real
            a[own, 3] += power.imag / x.magnitude[bus] + loss[bus]
    for bus in eq.reference:
        a[pattern.diagonal[bus], 0] += _REFERENCE_GAIN * stale[bus]
    for unit in range(len(eq.unit_bus)):
        regulator = eq.unit_regulator[unit]
        if stale[eq.unit_bus[unit]] and eq.reach[regulator] > 0 and x.at_limit[regulator] == 0:
            a[eq.unit_slot[unit], 3] += DROOP_GAIN * eq.unit_reach[unit] / eq.reach[regulator]


@compiled
def _factorise(pattern: Pattern, space: "Workspace") -> int:
    """L U in place, with U's diagonal blocks inverted. Returns the sign of the determinant."""
    sign, a, slot_of, stale = 1, space.factors, space.slot_of, space.stale
    for bus in pattern.order:
        own = pattern.diagonal[bus]
        if not stale[bus]:
            sign = sign if a[own, 0] * a[own, 3] > a[own, 1] * a[own, 2] else -sign
            continue
        stale[bus] = False
        for slot in range(pattern.start[bus], pattern.end[bus]):
            slot_of[pattern.column[slot]] = slot
        for slot in range(pattern.start[bus], pattern.diagonal[bus]):
            earlier = pattern.column[slot]
            pivot = pattern.diagonal[earlier]
            l0 = a[slot, 0] * a[pivot, 0] + a[slot, 1] * a[pivot, 2]
            l1 = a[slot, 0] * a[pivot, 1] + a[slot, 1] * a[pivot, 3]
            l2 = a[slot, 2] * a[pivot, 0] + a[slot, 3] * a[pivot, 2]
            l3 = a[slot, 2] * a[pivot, 1] + a[slot, 3] * a[pivot, 3]
            a[slot, 0], a[slot, 1], a[slot, 2], a[slot, 3] = l0, l1, l2, l3
            for upper in range(np.uint64(pivot + 1), np.uint64(pattern.end[earlier])):
                target = np.uint64(slot_of[np.uint64(pattern.column[upper])])
                u0, u1, u2, u3 = a[upper, 0], a[upper, 1], a[upper, 2], a[upper, 3]
                a[target, 0] -= l0 * u0 + l1 * u2
                a[target, 1] -= l0 * u1 + l1 * u3
                a[target, 2] -= l2 * u0 + l3 * u2
                a[target, 3] -= l2 * u1 + l3 * u3
        d0, d1, d2, d3 = a[own, 0], a[own, 1], a[own, 2], a[own, 3]
        if abs(d0 * d3 - d1 * d2) < 1e-12:  # a series capacitor has cancelled the lines beside it
            d0, d3 = d0 + 1e-4, d3 + 1e-4
        inverse = 1 / (d0 * d3 - d1 * d2)
        sign = sign if inverse > 0 else -sign
        a[own, 0], a[own, 1], a[own, 2], a[own, 3] = d3 * inverse, -d1 * inverse, -d2 * inverse, d0 * inverse
    return sign


@compiled
def substitute(pattern: Pattern, a: Floats, b: Floats) -> None:
    """Overwrites b (bus x 2) with the solution of L U x = b."""
    for bus in pattern.order:
        b0, b1 = b[bus, 0], b[bus, 1]
        for slot in range(np.uint64(pattern.start[bus]), np.uint64(pattern.diagonal[bus])):
            other = np.uint64(pattern.column[slot])
            b0 -= a[slot, 0] * b[other, 0] + a[slot, 1] * b[other, 1]
            b1 -= a[slot, 2] * b[other, 0] + a[slot, 3] * b[other, 1]
        b[bus, 0], b[bus, 1] = b0, b1
    for place in range(len(b) - 1, -1, -1):
        bus = pattern.order[place]
        b0, b1, own = b[bus, 0], b[bus, 1], pattern.diagonal[bus]
        for slot in range(np.uint64(own + 1), np.uint64(pattern.end[bus])):
            other = np.uint64(pattern.column[slot])
            b0 -= a[slot, 0] * b[other, 0] + a[slot, 1] * b[other, 1]
            b1 -= a[slot, 2] * b[other, 0] + a[slot, 3] * b[other, 1]
        b[bus, 0], b[bus, 1] = a[own, 0] * b0 + a[own, 1] * b1, a[own, 2] * b0 + a[own, 3] * b1


@compiled
def substitute_transposed(pattern: Pattern, a: Floats, b: Floats) -> None:
    """Overwrites b (bus x 2 x right-hand side) with the solutions of (L U)' x = b."""
    for bus in pattern.order:
        own = pattern.diagonal[bus]
        for side in range(b.shape[2]):
            b0, b1 = b[bus, 0, side], b[bus, 1, side]
            b[bus, 0, side], b[bus, 1, side] = (
                a[own, 0] * b0 + a[own, 2] * b1,
                a[own, 1] * b0 + a[own, 3] * b1,
            )
        _spread(pattern, a, b, bus, own + 1, pattern.end[bus])
    for place in range(len(b) - 1, -1, -1):
        bus = pattern.order[place]
        _spread(pattern, a, b, bus, pattern.start[bus], pattern.diagonal[bus])


@compiled
def _spread(pattern: Pattern, a: Floats, b: Floats, bus: int, first: int, last: int) -> None:
    for slot in range(first, last):
        other, a0, a1, a2, a3 = pattern.column[slot], a[slot, 0], a[slot, 1], a[slot, 2], a[slot, 3]
        for side in range(b.shape[2]):
            b0, b1 = b[bus, 0, side], b[bus, 1, side]
            b[other, 0, side] -= a0 * b0 + a2 * b1
            b[other, 1, side] -= a1 * b0 + a3 * b1


@compiled
def _switch_regulators(eq: Equations, x: Unknowns, space: "Workspace", solved: bool) -> bool:
    """One past a Mvar limit stops there, and takes over again once its voltage is past the set-point.

    Close neighbours that switch together can go round in a circle. So those that keep switching wait for a
    solution, and only the first of them switches, as in Murty's rule for complementarity problems.
    """
    switched, releases, turn_taken = np.zeros(len(eq.reach), dtype=np.bool_), space.releases, not solved
    for regulator in range(len(eq.reach)):
        restless = releases[regulator] >= _FREE_RELEASES
        if eq.reach[regulator] <= 0 or (restless and turn_taken):
            continue
        level, side = x.level[regulator], x.at_limit[regulator]
        error = x.magnitude[eq.regulated_bus[regulator]] - eq.set_point[regulator]
        if side == 0 and (abs(level - 0.5) - 0.5) * eq.reach[regulator] > _DEAD_BAND_PU:
            x.at_limit[regulator], x.level[regulator] = (1, 1.0) if level > 0.5 else (-1, 0.0)
            switched[regulator] = True
        elif side * error > _DEAD_BAND_PU and releases[regulator] < _MOST_RELEASES:
            x.at_limit[regulator] = 0
            releases[regulator] += 1
            switched[regulator] = True
        turn_taken |= restless and switched[regulator]
    for unit in range(len(eq.unit_bus)):
        space.stale[eq.unit_bus[unit]] |= switched[eq.unit_regulator[unit]]
    return bool(switched.any())


@compiled
def _step(pattern: Pattern, eq: Equations, x: Unknowns, a: Floats, step: Floats, per_slack: Floats) -> bool:
    """One Newton step from the mismatch in `step`. False if it leaves some voltage far too low."""
    for unit in range(len(eq.unit_bus)):
        regulator = eq.unit_regulator[unit]
        if eq.reach[regulator] > 0 and x.at_limit[regulator] == 0:
            error = eq.set_point[regulator] - x.magnitude[eq.regulated_bus[regulator]]
            step[eq.unit_bus[unit], 1] += DROOP_GAIN * error * eq.unit_reach[unit] / eq.reach[regulator]
    substitute(pattern, a, step)
    for island in range(len(eq.reference)):
        bus = eq.reference[island]
        per_slack[len(step) + island, 0] = -step[bus, 0] / per_slack[bus, 0]
    longest = 1.0
    for bus in range(len(step)):
        if eq.island[bus] >= 0:
            slack = per_slack[len(step) + eq.island[bus], 0]
            step[bus, 0] += slack * per_slack[bus, 0]
            step[bus, 1] += slack * per_slack[bus, 1]
            longest = max(
                longest, abs(step[bus, 0]) / _LONGEST_ANGLE_STEP, abs(step[bus, 1]) / _LONGEST_VOLTAGE_STEP
            )
    for island in range(len(eq.reference)):
        x.slack[island] += per_slack[len(step) + island, 0] / longest
    for regulator in range(len(eq.reach)):
        if eq.reach[regulator] > 0 and x.at_limit[regulator] == 0:
            bus = eq.regulated_bus[regulator]
            left = eq.set_point[regulator] - x.magnitude[bus] - step[bus, 1]
            x.level[regulator] += DROOP_GAIN * left / eq.reach[regulator] / longest
    for bus in range(len(step)):
        x.angle[bus] += step[bus, 0] / longest
        x.magnitude[bus] += step[bus, 1] / longest
        if not x.magnitude[bus] > _LOWEST_VOLTAGE_PU:
            return False
    return True


@compiled
def factorise_at(pattern: Pattern, eq: Equations, loss: Floats, x: Unknowns, space: "Workspace") -> int:
    """Leaves the Jacobian's factors in `space.factors`."""
    _mismatch(pattern, eq, loss, x, space.voltage_and_power, space.step)
    _fill(pattern, eq, loss, x, space)
    return _factorise(pattern, space)


@compiled
def solve(
    pattern: Pattern,
    eq: Equations,
    loss: Floats,
    x: Unknowns,
    space: "Workspace",
    tolerance: float,
    most_flips: int,
) -> int:
    """Moves x to the solution. `loss` is the reactive power that each bus draws per unit of its voltage.

    Returns 0 if none is found, and else the sign of the Jacobian's determinant, which changes at the nose.
    Past the nose the iterates go to and fro across it, so the search ends after `most_flips` changes.
    """
    work, a, step, per_slack = space.voltage_and_power, space.factors, space.step, space.per_slack
    for regulator in range(len(eq.reach)):
        space.releases[regulator] = 0
    sign, flips, setbacks, before, stale = 0, 0, 0, np.inf, True
    for iteration in range(_MOST_ITERATIONS):
        worst = _mismatch(pattern, eq, loss, x, work, step)
        solved = worst < tolerance
        ready = solved or (iteration > 0 and worst < _NEARLY_SOLVED_PU)
        if ready and _switch_regulators(eq, x, space, solved):
            worst, before, stale = _mismatch(pattern, eq, loss, x, work, step), np.inf, True
        elif solved:
            return sign if iteration else factorise_at(pattern, eq, loss, x, space)
        setbacks += worst >= before and worst > 10 * tolerance
        if setbacks > _MOST_SETBACKS or worst == np.inf:
            return 0
        if worst > _REUSE_BELOW * before or worst > (_NEARLY_SOLVED_PU if before < np.inf else _FAR_PU):
            space.stale[:] = stale = True
        if stale:
            _fill(pattern, eq, loss, x, space)
            was, sign, stale = sign, _factorise(pattern, space), False
            flips += was == -sign
            if flips > most_flips:
                return 0
            for bus in range(len(step)):
                per_slack[bus, 0], per_slack[bus, 1] = eq.capacity[bus], 0.0
            substitute(pattern, a, per_slack[: len(step)])
        if not _step(pattern, eq, x, a, step, per_slack):
            return 0
        before = worst
    return 0


@compiled
def end_powers(
    near: Ints, far: Ints, own: Complexes, mutual: Complexes, voltage: Complexes, out: Complexes
) -> None:
    """The power entering each branch end."""
    for end in range(len(near)):
        here = voltage[near[end]]
        out[end] = here * (own[end] * here + mutual[end] * voltage[far[end]]).conjugate()


class Workspace(NamedTuple):
    voltage_and_power: Complexes  # bus x 2
    factors: Floats  # slot x 4
    step: Floats  # bus x 2
    per_slack: Floats  # bus x 2, and then a row for each island
    slot_of: Ints
    releases: Ints
    stale: Bools  # by bus: its row of the factors is to be made anew, and with it those that depend on it

    @classmethod
    def of(cls, pattern: Pattern, eq: Equations) -> "Workspace":
        buses = len(pattern.order)
        return cls(
            np.zeros((buses, 2), dtype=complex),
            np.empty((len(pattern.column), 4)),
            np.empty((buses, 2)),
            np.empty((buses + len(eq.reference), 2)),
            np.empty(buses, dtype=np.int64),
            np.empty(len(eq.reach), dtype=np.int64),
            np.ones(buses, dtype=bool),
        )
