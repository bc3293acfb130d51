"""Side by side in one run: against the first release, against lightsim2grid, and as the grid grows."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

from adapters import load_grid
from optimizer import Field, GridState, Planner, Policy, Problem
from optimizer.physics.power_flow import respond
from tests.benchmarks.solver import ROOT, files
from tests.open_load_flow import matpower_case

FIRST_RELEASE = "b59cadb"
REPEATS = 3


def median_seconds(work):
    times = []
    for _ in range(REPEATS):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def against_the_first_release(grids, scratch):
    """From starting Python to the last byte of JSON. Both use this environment's libraries."""
    archive, installed, config = scratch / "source.tar", scratch / "installed", scratch / "config.toml"
    subprocess.run(["git", "archive", "--prefix=source/", "-o", archive, FIRST_RELEASE], cwd=ROOT, check=True)
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-build-isolation"]
    subprocess.run([*pip, "--target", installed, archive], check=True)
    config.write_text('[policy]\nn1 = "off"\n')

    def timed(code, name, field):
        command = [sys.executable, "-m", "daemon.cli.main", "plan", grids[name], "--field", field, "--json"]
        where, began = os.environ | {"PYTHONPATH": str(code)}, time.perf_counter()
        ran = subprocess.run([*command, "--config", config], cwd=scratch, env=where, capture_output=True)
        return time.perf_counter() - began, json.loads(ran.stdout)["status"]

    for name, field in (("activsg2000", "4.1V/km"), ("activsg10k", "1V/km")):
        # They take turns, so that a slow spell of the machine falls on both.
        runs = [timed(code, name, field) for code in (ROOT, installed) * (REPEATS + 2)]
        ours, theirs = (statistics.median(seconds for seconds, _ in runs[side::2]) for side in (0, 1))
        yield {
            "whole command": f"{name}, {field}",
            "status": runs[0][1],
            "seconds": ours,
            "first release": runs[1][1],
            "its seconds": theirs,
            "times faster": theirs / ours,
        }


def problem_on(grid, v_per_km, **policy):
    return Problem(grid, GridState.of_case(grid), (Field.uniform(v_per_km),), Policy(**policy))


def against_lightsim2grid(grid):
    """Ours has GIC and Mvar limits, and the loss of each unit too. Its screen has branches only."""
    from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP
    from lightsim2grid.network import init_from_matpower

    model = init_from_matpower(matpower_case(grid, GridState.of_case(grid)))
    stored = grid.buses.vm_pu * np.exp(1j * np.radians(grid.buses.va_deg))
    start, solved = model.ac_pf(np.resize(stored, model.total_bus()), 20, 1e-6), []

    def its_screen():
        screen = ContingencyAnalysisCPP(model)
        screen.change_algorithm(
            next(a for a in screen.available_default_algorithms() if a.name == "NRSing_KLU")
        )
        screen.add_all_n1()
        screen.compute(start, 10, 1e-2)  # in MVA, as ours is
        screen.compute_flows()
        solved.append(screen.nb_converged())

    theirs = median_seconds(its_screen)
    for v_per_km, cores in ((1, 2), (4.1, 2), (4.1, 1)):
        with Planner(cores=cores) as planner:
            plan = planner.screen(planner.plan(problem_on(grid, v_per_km), screen=False), budget_seconds=600)
        study = plan.contingencies
        yield {
            "N-1": f"{plan.status} at {v_per_km} V/km",
            "cores": cores,
            "branches": study.outages,
            "solved in AC": study.confirmed_in_ac,
            "units and banks": study.other_confirmed_in_ac,
            "seconds": plan.stage_seconds["contingencies"],
            "lightsim2grid solves": solved[-1],
            "its seconds": theirs,
        }


def growth(small, large):
    """Memory is the peak that Python and NumPy allocate for the work itself."""
    with Planner() as planner:
        for name, work in (
            ("one power flow", lambda grid: respond(grid, GridState.of_case(grid), Field.uniform(1, 90))),
            ("one all-clear", lambda grid: planner.plan(problem_on(grid, 1, n1="off"))),
        ):
            seconds, mib = [], []
            for grid in (small, large):
                work(grid)
                seconds.append(median_seconds(lambda grid=grid, work=work: work(grid)))
                tracemalloc.start()
                work(grid)
                mib.append(tracemalloc.get_traced_memory()[1] / 2**20)
                tracemalloc.stop()
            yield {
                "growth": name,
                "2,000 buses, s": seconds[0],
                "10,000 buses, s": seconds[1],
                "time ratio": seconds[1] / seconds[0],
                "2,000 buses, MiB": mib[0],
                "10,000 buses, MiB": mib[1],
                "memory ratio": mib[1] / mib[0],
            }


def run(data, quick):
    if data is None:
        return []
    grids = files(data)
    small, large = load_grid(grids["activsg2000"]), load_grid(grids["activsg10k"])
    rows = list(growth(small, large))
    if not quick:
        with tempfile.TemporaryDirectory() as scratch:
            rows += [*against_the_first_release(grids, Path(scratch)), *against_lightsim2grid(small)]
    return rows
