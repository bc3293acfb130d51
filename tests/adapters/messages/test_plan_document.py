import json
import math
from dataclasses import MISSING, fields, replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters.messages.plan.convert import to_document, to_plan
from adapters.messages.plan.document import PlanDocument
from adapters.messages.plan.problem import GridIdentity
from adapters.messages.wire import read_json, validated
from optimizer.errors import InputError
from optimizer.model.plan import Plan
from tests.adapters.messages.made_up import made_up_plan, plain


def strict_json(plan):
    return json.loads(to_document(plan, explain=True).to_bytes(), parse_constant=pytest.fail)


def there_and_back(plan, grid):
    return to_plan(
        validated(PlanDocument, read_json(to_document(plan, explain=True).to_bytes(), "plan"), "plan"), grid
    )


@settings(max_examples=15)
@given(st.integers(0, 2**32))
def test_a_plan_comes_back_bit_for_bit(grid, seed):
    plan = made_up_plan(grid, seed)
    assert plain(there_and_back(plan, grid)) == plain(plan)


def test_the_made_up_plan_leaves_nothing_at_its_default(grid):
    """So that a part added to a plan cannot be left out of the document unnoticed."""
    plan = made_up_plan(grid)
    for part in (plan, plan.problem.policy, plan.problem.state, plan.problem.heating, plan.actions[0]):
        for field in fields(part):
            default = field.default if field.default_factory is MISSING else field.default_factory()
            assert plain(getattr(part, field.name)) != plain(default), field.name


def test_no_safe_plan_comes_back_with_its_settled_point(grid):
    full = made_up_plan(grid)
    plan = Plan("no_safe_plan", full.problem, failure="time_ran_out", settled=full.settled)
    assert plain(there_and_back(plan, grid)) == plain(plan)
    assert strict_json(plan)["operating_point"] is None


def test_the_keys_that_outside_programs_rely_on(grid):
    plan = made_up_plan(grid)
    document = strict_json(plan)
    assert (document["schema"], document["status"], document["policy"]) == (1, "plan", "economic")
    assert (document["cost"], document["lower_bound"], document["solve_seconds"]) == (55428.1, 54795.9, 1.9)
    assert document["gap"] == pytest.approx(0.0114, abs=5e-5)
    assert document["at_risk"] == ["branch:18-47:1"]
    assert (
        document["actions"][1].items() >= {"step": 2, "action": "open", "equipment": "branch:16-19:1"}.items()
    )
    rows, point = document["operating_point"], plan.point
    assert [len(rows[table]) for table in ("buses", "generators", "branches")] == [57, 33, 71]
    assert rows["buses"][0] == {
        "id": "bus:1",
        **{key: getattr(point, key)[0] for key in ("vm_pu", "va_deg", "shed_mw", "shed_mvar")},
    }
    assert rows["generators"][0] == {
        "id": "gen:25:1",
        **{key: getattr(point, key)[0] for key in ("in_service", "p_mw", "q_mvar")},
    }
    assert rows["branches"][0] == {"id": "branch:1-2:1", "closed": point.closed[0]}


def test_a_confirmation_repeats_nothing_of_the_plans_own_point(grid):
    point = strict_json(made_up_plan(grid))["confirmations"][0]["point"]
    assert {key for key, values in point.items() if values is not None} == {"vm_pu", "q_mvar"}


def test_no_bound_is_null_and_not_infinity(grid):
    document = strict_json(replace(made_up_plan(grid), lower_bound=-math.inf))
    assert (document["lower_bound"], document["gap"]) == (None, None)


def test_a_later_releases_keys_are_ignored(grid):
    document = strict_json(made_up_plan(grid))
    later = {**document, "added": 1, "policy_settings": {**document["policy_settings"], "added": 2}}
    assert validated(PlanDocument, later, "plan") == validated(PlanDocument, document, "plan")


def test_another_grid_is_a_clear_error(grid):
    other = replace(grid, name="other", buses=replace(grid.buses, number=grid.buses.number + 100))
    with pytest.raises(InputError, match=r"another grid: it was made for 'rts24_gmd'.*'other'"):
        there_and_back(made_up_plan(grid), other)


def test_the_fingerprints_tell_new_numbers_from_a_new_name_and_from_rounding(grid):
    def with_reactance(factor):
        return GridIdentity.of(
            replace(grid, name="copy", branches=replace(grid.branches, x=grid.branches.x * factor))
        )

    original = GridIdentity.of(grid)
    assert with_reactance(1 + 1e-15).data_fingerprint == original.data_fingerprint
    assert with_reactance(1.001).data_fingerprint != original.data_fingerprint
    assert with_reactance(1.001).fingerprint == original.fingerprint
