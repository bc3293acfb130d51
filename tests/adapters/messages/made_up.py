"""A plan with every part filled in. Its numbers are random: it is for testing the format, not the physics."""

from dataclasses import fields, is_dataclass, replace
from datetime import UTC, datetime

import numpy as np

from adapters.messages.advice import AdvisoryData
from adapters.messages.plan.convert import to_document
from optimizer.model import plan as model
from optimizer.model.field import Field, FieldMap, Uniform
from optimizer.model.heating import Curve, Heating
from optimizer.model.policy import Policy
from optimizer.model.problem import Problem
from optimizer.model.state import GridState
from optimizer.model.steps import Step

NOON = datetime(2026, 12, 21, 12, tzinfo=UTC)
LINE, STEP_UP = "branch:16-19:1", "branch:18-47:1"


def made_up_plan(grid, seed=0):
    random = np.random.default_rng(seed)
    buses, units, branches = len(grid.buses), len(grid.generators), len(grid.branches)

    def numbers(*shape):
        return random.normal(size=shape) * 10.0 ** random.integers(-20, 4, size=shape)

    def point():
        by_bus, by_unit = numbers(4, buses), numbers(2, units)
        return model.OperatingPoint(*by_bus, numbers(units) > 0, *by_unit, numbers(branches) > 0)

    layers = numbers(2, 3, 4)
    layers[:, 0, 1] = np.nan
    lines = frozenset({LINE, "branch:17-18:1"})
    problem = Problem(
        grid,
        replace(
            GridState.of_case(grid),
            closed=numbers(branches) > 0,
            load_mw=numbers(buses),
            load_mvar=numbers(buses),
            in_service=numbers(units) > 0,
            p_mw=numbers(units),
            v_set_pu=numbers(units),
            doubtful=lines,
            opened_by_advice=lines,
        ),
        (Field(Uniform(*numbers(2))), Field(FieldMap(40.0, -80.5, 0.5, 0.25, *layers), True, 1.2)),
        Policy(
            "economic",
            900.0,
            lines,
            frozenset({"gen:47:1"}),
            lines,
            1.03,
            50.0,
            7.0,
            4,
            "require",
            9.0,
            frozenset(grid.shunt_ids),
            frozenset({STEP_UP}),
            0.01,
            0.03,
            "require",
        ),
        Heating(Curve("usual", (10.0, 20.0), (1.0, 0.5)), {STEP_UP: Curve("öld", (5.0,), (0.3,))}),
    )
    own = point()
    hot = model.Stress(np.float64(165.2), 0.8, 0.0, -0.8, np.True_, np.True_)
    cool = model.Stress(41.0, None, 1.0, 0.2, True, False)
    return model.Plan(
        status="plan",
        problem=problem,
        point=own,
        cost=np.float64(55428.1),
        lower_bound=54795.9,
        bound_source="commitment",
        bound_problem="every direction at once",
        failure="none_found",
        remaining=(model.Violation("voltage", "bus:3", "0.91 pu"),),
        margins=model.Margins(model.Margin("bus:3", -0.04), None, None, model.Collapse(3.3, None, 9.0)),
        intervention=model.Intervention(300.0, 200.0),
        warnings=("bus:3 reads 1.04 pu",),
        trials=(model.Trial((f"open {LINE}",), 300.0, "chosen"),),
        steps=(
            Step(
                np.int64(1),
                "redispatch",
                "gen:47:1",
                "",
                "makes room",
                400.0,
                np.float64(310.5),
                1.0,
                1.1,
                18.0,
                19.8,
                5.0,
                0.0,
            ),
            Step(2, "open", LINE, "L29", "takes G23 from 165 to 41 A per phase"),
        ),
        order="checked",
        settled=point(),
        confirmations=(
            model.Confirmation(1, 15.0, replace(own, vm_pu=numbers(buses), q_mvar=numbers(units))),
            model.Confirmation(0, 0.0, point()),
        ),
        transformers=(
            model.TransformerReport(STEP_UP, "G23", hot, cool),
            model.TransformerReport("branch:3-24:1", "A1", cool, None),
        ),
        choices=(model.Choice("do_nothing", False, (STEP_UP,), None, 63429.0),),
        contingencies=model.Contingencies(
            70, 60, 60, (model.Finding(LINE, "radial", "bus:19", "x", True, False),)
        ),
        already_broken=("bus:3 is low",),
        uncovered_lines=(LINE,),
        notes=("a note",),
        solve_seconds=1.9,
        first_plan_seconds=0.2,
        stage_seconds={"search": 1.5},
    )


def made_up_advice(grid):
    heard = {"time": NOON, "offsets": [{"partition": 0, "offset": 7}]}
    empty = ("warnings", "doubtful", "basis", "awaited", "to_restore", "release", "hot_spots", "neutral_gic")
    return AdvisoryData(
        **dict(to_document(made_up_plan(grid))),
        **dict.fromkeys(empty, ()),
        **dict.fromkeys(("supersedes", "decide_by", "hold_until")),
        phase="act",
        headline="Open L29.",
        changed=True,
        sequence=1,
        valid_until=NOON,
        state_quality="live",
        field_quality="live",
        inputs={"state": heard, "field": heard, "outlook": {"time": None, "offsets": []}},
    )


def plain(value):
    """Dataclasses and arrays as values that compare with ==, bit for bit."""
    if is_dataclass(value):
        return {f.name: plain(getattr(value, f.name)) for f in fields(value) if f.name != "grid"}
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, np.where(value == value, value, None).tolist()
    return tuple(map(plain, value)) if isinstance(value, tuple) else value
