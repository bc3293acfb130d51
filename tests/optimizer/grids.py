"""Small seeded grids, and what every topology of one costs."""

import math
from dataclasses import replace
from itertools import product

import numpy as np

from optimizer.model.field import Field
from optimizer.model.grid import (
    Branches,
    Buses,
    DcEdges,
    DcNodes,
    Generators,
    Grid,
    Shunts,
    Transformers,
    Windings,
)
from optimizer.model.policy import Policy
from optimizer.model.problem import Problem
from optimizer.model.state import GridState
from optimizer.recovery.dispatch import dispatch
from optimizer.recovery.network import AcSolver

LINES = [(0, 1), (1, 2), (2, 3), (3, 0), (0, 2)]
STEP_UPS = [(0, 4), (1, 5), (2, 6)]
AUTO = (3, 7)


def small_grid(seed):
    """Four 345 kV substations in a braced ring. Three have a unit; the fourth feeds a 138 kV load."""
    rng = np.random.default_rng(seed)
    site = np.array([0, 1, 2, 3, 0, 1, 2, 3])
    latitude = (40 + np.array([0, 0, 1.2, 1.2]) + rng.uniform(-0.3, 0.3, 4))[site]
    longitude = (-90 + np.array([0, 1.6, 1.6, 0]) + rng.uniform(-0.4, 0.4, 4))[site]
    load = np.r_[rng.uniform(30, 90, 4), 0, 0, 0, rng.uniform(40, 80)]
    ends = np.array([*LINES, *STEP_UPS, AUTO])
    lines = np.arange(9) < 5
    reactance = rng.uniform(0.03, 0.09, 9)

    def each(count, value):
        return np.full(count, value, dtype=type(value))

    buses = Buses(
        number=np.arange(1, 9),
        name=("",) * 8,
        in_service=each(8, True),
        is_reference=np.arange(8) == 4,
        base_kv=np.array([345.0] * 4 + [20.0] * 3 + [138.0]),
        load_mw=load,
        load_mvar=0.2 * load,
        shunt_mw=np.eye(8)[3] * rng.uniform(0, 2),
        shunt_mvar=np.eye(8)[7] * rng.uniform(-5, 10),
        vm_pu=each(8, 1.0),
        va_deg=each(8, 0.0),
        vm_min_pu=each(8, 0.92),
        vm_max_pu=each(8, 1.08),
        latitude=latitude,
        longitude=longitude,
    )
    generators = Generators(
        bus=np.array([4, 5, 6]),
        machine=("1",) * 3,
        in_service=each(3, True),
        p_mw=each(3, float(load.sum() / 3)),
        q_mvar=each(3, 0.0),
        vm_set_pu=each(3, 1.02),
        p_min_mw=each(3, 20.0),
        p_max_mw=each(3, 220.0),
        q_min_mvar=each(3, -80.0),
        q_max_mvar=each(3, 160.0),
        ramp_mw=each(3, math.inf),
        cost_quadratic=rng.uniform(0.005, 0.05, 3),
        cost_linear=rng.uniform(10, 40, 3),
        cost_constant=rng.uniform(50, 500, 3),
        regulated_bus=np.array([4, 5, 6]),
        regulating=each(3, True),
    )
    rate = np.where(lines, rng.uniform(120, 220, 9), 240.0)
    branches = Branches(
        from_bus=ends[:, 0],
        to_bus=ends[:, 1],
        circuit=("1",) * 9,
        name=("L1", "L2", "L3", "L4", "L5", "G1", "G2", "G3", "A1"),
        closed=each(9, True),
        switchable=each(9, True),
        r=reactance * np.where(lines, 0.1, 0.02),
        x=reactance,
        charging=0.08 * lines,
        tap=np.where(lines, 1.0, rng.uniform(0.98, 1.03, 9)),
        shift_deg=np.eye(9)[4] * rng.uniform(-2, 2),
        shunt_from=np.eye(9)[8] * (0.001 - 0.004j),
        shunt_to=each(9, 0j),
        rate_mva=rate,
        emergency_mva=1.2 * rate,
        angle_min_deg=each(9, -30.0),
        angle_max_deg=each(9, 30.0),
    )
    # DC nodes: the four 345 kV buses, their four neutrals, and the 138 kV bus.
    edges = np.array([*LINES, (0, 4), (1, 5), (2, 6), (3, 8), (8, 7)])
    on_line = np.arange(10) < 5
    ratio = 345 / 138
    return Grid(
        "small",
        100.0,
        buses,
        generators,
        branches,
        DcNodes(tuple(map(str, range(9))), np.r_[np.zeros(4), rng.uniform(2, 8, 4), 0]),
        DcEdges(
            from_node=edges[:, 0],
            to_node=edges[:, 1],
            siemens=np.where(on_line, rng.uniform(0.5, 1.2, 10), 10.0),
            branch=np.r_[np.arange(9), 8],
            generator=each(10, -1),
            from_bus=np.where(on_line, edges[:, 0], -1),
            to_bus=np.where(on_line, edges[:, 1], -1),
            neutral_transformer=np.array([-1] * 5 + [0, 1, 2, -1, 3]),
            shunt=each(10, -1),
        ),
        Transformers(np.arange(5, 9), np.arange(4), each(4, 0.8), each(4, False)),
        Windings(np.array([0, 1, 2, 3, 3]), np.arange(5, 10), np.array([1, 1, 1, 1 - 1 / ratio, 1 / ratio])),
    )


def with_bank(grid, bus, mvar):
    """A switched shunt of two equal blocks, both in."""
    shunts = Shunts(
        np.array([bus]), ("1",), np.array([mvar]), np.array([True]), (tuple(sorted((0.0, mvar / 2, mvar))),)
    )
    return replace(
        grid,
        shunts=shunts,
        buses=replace(grid.buses, shunt_mvar=grid.buses.shunt_mvar + mvar * np.eye(8)[bus]),
    )


def untidy_grid(seed):
    """The small grid with narrow Mvar ranges, a remote regulator, a shunt, and perhaps a line out."""
    grid, rng = small_grid(seed), np.random.default_rng([seed, 1])
    generators = replace(
        grid.generators,
        p_mw=grid.generators.p_mw * rng.uniform(0.7, 1.3, 3),
        vm_set_pu=rng.uniform(1.0, 1.04, 3),
        q_min_mvar=rng.uniform(-80, -10, 3),
        q_max_mvar=rng.uniform(50, 160, 3),
        regulated_bus=np.array([4, rng.choice([1, 5]), 6]),
    )
    branches = replace(grid.branches, closed=np.arange(9) != rng.choice([0, 2, 4, 99]))
    buses = replace(grid.buses, vm_min_pu=np.full(8, rng.uniform(0.92, 0.97)))
    return with_bank(
        replace(grid, generators=generators, branches=branches, buses=buses),
        rng.choice([2, 3, 7]),
        rng.uniform(-40, 30),
    )


def problem_on(grid, v_per_km, bearing=None, policy="operator", **settings):
    return Problem(
        grid, GridState.of_case(grid), (Field.uniform(v_per_km, bearing),), Policy(policy, **settings)
    )


def every_topology(problem):
    """The AC dispatch of each permitted topology that has one, the cheapest first."""
    solver, found = AcSolver(problem), []
    for closed in map(np.array, product([True, False], repeat=len(problem.grid.branches))):
        topology = problem.permitted(closed)
        if topology is not None and (topology.closed == closed).all() and topology.running.any():
            gic_a = problem.gic_a(topology)
            if (gic_a <= problem.curves.cutoff_a).all():
                found.append(dispatch(solver, topology, gic_a, math.inf))
    return sorted(filter(None, found), key=lambda each: each.cost)
