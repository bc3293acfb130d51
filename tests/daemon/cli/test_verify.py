import json
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters.cases.load import load_case
from adapters.messages.advisory import parse_advisory
from adapters.messages.plan.convert import to_plan
from adapters.messages.plan.saved import read_plan
from tests.adapters.messages.json_values import SAVED_AS, encoded, spoiled
from tests.conftest import ROOT
from tests.daemon.cli.command import assert_bad_input, stormswitch
from tests.open_load_flow import broken

# Written by release 0.1.0. Never regenerate them: every later release must still accept them.
SAVED = ROOT / "tests" / "adapters" / "messages" / "saved"
FIRST_PLAN = json.loads((SAVED / "plan_v1.json").read_text())


@pytest.fixture(scope="module")
def verify(bundled_case, tmp_path_factory):
    path = tmp_path_factory.mktemp("verify") / "plan.json"

    def run(document, *arguments, case=bundled_case):
        path.write_bytes(document if isinstance(document, bytes) else encoded(document))
        return stormswitch("verify", case, path, *arguments)

    return run


@pytest.fixture(scope="module")
def plan(bundled_case):
    return stormswitch("plan", bundled_case, "--field", "8V/km", "--gap", 0.9, "--json").json


def changed(path, change, document):
    *parents, key = (int(part) if part.lstrip("-").isdigit() else part for part in path.split("."))
    copy = place = json.loads(json.dumps(document))
    for part in parents:
        place = place[part]
    place[key] = change(place[key])
    return copy


@pytest.mark.parametrize("policy", ["operator", "economic"])
def test_what_plan_prints_is_verified(verify, bundled_case, policy):
    made = stormswitch("plan", bundled_case, "--field", "8V/km", "--policy", policy, "--gap", 0.9, "--json")
    ran = verify(made.out.encode(), "--json")
    assert (made.status, ran.status) == (0, 0)
    assert ran.json == {"verified": True, "status": "plan", "faults": [], "same_grid_data": True}


@pytest.mark.parametrize("name", ["plan_v1.json", "advisory_v1.json"])
def test_what_the_first_release_saved_opens_and_is_judged_by_its_steps(bundled_case, name):
    """Its points relied on set-points that no step moves. OpenLoadFlow agrees that the steps do not hold."""
    ran = stormswitch("verify", bundled_case, SAVED / name, "--json")
    saved = to_plan(read_plan(SAVED / name), load_case(bundled_case).grid)
    assert (ran.status, ran.json["verified"], ran.json["same_grid_data"]) == (1, False, True)
    assert all(re.match("with (no field|field 1 turned)", fault) for fault in ran.json["faults"])
    assert broken(saved.problem, saved.steps, voltage_pu=1e-4, rating_share=1e-4)


@pytest.mark.parametrize("name", ["quiet_v1.json", "economic_v1.json"])
def test_what_the_first_release_saved_is_verified_where_it_holds(bundled_case, name):
    ran = stormswitch("verify", bundled_case, SAVED / name)
    assert (ran.status, ran.out.split(":")[0]) == (0, "VERIFIED")


def test_the_daemon_can_recall_the_first_releases_advisory(bundled_case):
    advisory = parse_advisory((SAVED / "advisory_v1.json").read_bytes())
    plan = to_plan(advisory.data, load_case(bundled_case).grid)
    opened = {action.equipment for action in plan.actions if action.action == "open"}
    assert advisory.data.phase == "act"
    assert opened
    assert opened <= {change.equipment for change in advisory.data.awaited}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_plan_saved_any_way_is_verified(verify, plan, form):
    assert verify(SAVED_AS[form](json.dumps(plan))).status == 0


@pytest.mark.parametrize(
    ("path", "change", "named"),
    [
        ("operating_point.branches.0.closed", lambda closed: not closed, "branch:1-2:1"),
        ("operating_point.buses.2.vm_pu", lambda vm: vm - 0.002, "bus:3"),
        ("operating_point.buses.2.va_deg", lambda va: va + 0.1, "bus:3"),
        ("operating_point.generators.22.p_mw", lambda mw: mw - 1, ":47"),
        ("operating_point.generators.22.q_mvar", lambda mvar: mvar - 1, ":47"),
        ("operating_point.generators.22.in_service", lambda on: not on, ":47"),
        ("operating_point.buses.0.id", lambda _: "bus:2", "buses[0] is 'bus:2', not bus:1"),
        ("operating_point.branches", lambda rows: rows[::-1], "branches[0]"),
        ("operating_point.generators", lambda rows: rows[1:], "32 rows"),
        ("operating_point", lambda _: None, "no operating point"),
        ("starting_state.load_mw", lambda mw: mw[1:], "56 values"),
        ("starting_state.load_mw.2", lambda mw: mw + 5, "bus:3"),
        ("confirmations.3.field", lambda _: 1, "field 1"),
        ("steps", lambda steps: steps[:-1], ""),
        ("intervention.cost", lambda cost: cost * 0.9, "intervention"),
        ("actions", lambda steps: [step for step in steps if step["action"] != "open"], "actions"),
        ("cost", lambda cost: cost * 0.99, "cost"),
        ("gap", lambda _: 0.0, "gap is given as 0.0"),
        ("shed_mw", lambda mw: mw + 1, "shed_mw is given"),
        ("at_risk", lambda _: [], "at_risk"),
        ("transformers.0.after.gic_a", lambda amps: amps + 5, "gic_a"),
        ("transformers.0.before.gic_a", lambda amps: amps / 2, "gic_a"),
        ("fields.0.peak_v_per_km", lambda peak: peak * 2, "peak_v_per_km"),
        ("policy_settings.max_actions", lambda _: 10**400, "too large"),
        ("status", lambda _: "no_action", "no_action"),
    ],
)
def test_tampering_exits_1_and_is_named(verify, plan, path, change, named):
    ran = verify(changed(path, change, plan), "--json")
    assert (ran.status, ran.json["verified"]) == (1, False)
    assert any(named in fault for fault in ran.json["faults"])


@pytest.mark.parametrize("times", [2, 1e306])
def test_a_plan_cannot_claim_a_stronger_field(verify, plan, times):
    stronger = changed("fields.0.scale", lambda scale: times * scale, plan)
    stronger = changed("fields.0.peak_v_per_km", lambda peak: times * peak, stronger)
    assert verify(stronger).status == 1


def test_a_later_change_of_default_prices_does_not_spoil_a_saved_plan(verify, plan, monkeypatch):
    monkeypatch.setattr("optimizer.model.prices.dearest_mw", lambda grid: 1234.0)
    assert verify(plan).status == 0
    assert verify(changed("prices.action", lambda price: 1.01 * price, plan)).status == 1


def test_tampering_inside_an_advisory_exits_1(verify, plan):
    advisory = {**json.loads((SAVED / "advisory_v1.json").read_text()), "data": plan}
    assert verify(advisory).status == 0
    ran = verify(changed("data.operating_point.buses.2.vm_pu", lambda vm: vm - 0.01, advisory))
    assert (ran.status, ran.out.split(":")[0]) == (1, "NOT VERIFIED")


def test_another_grid_is_bad_input(verify, public_data):
    assert_bad_input(
        verify(FIRST_PLAN, case=public_data / "grids" / "epri21.m"), "plan.json: the plan is for another grid"
    )


def test_a_psse_pair_is_planned_and_verified(verify, public_data, tmp_path):
    (case := tmp_path / "renamed.raw").write_bytes((public_data / "psse" / "bus4.raw").read_bytes())
    gic_file = ("--gic-file", public_data / "psse" / "bus4.gic")
    made = stormswitch("plan", case, *gic_file, "--field", "1V/km", "--gap", 0.9, "--json")
    assert (made.status, verify(made.out.encode(), *gic_file, case=case).status) == (0, 0)
    assert verify(made.out.encode(), case=case).status == 2


def test_an_edited_case_is_checked_as_it_now_is(verify, bundled_case, tmp_path):
    (edited := tmp_path / "edited.m").write_text(
        bundled_case.read_text().replace("\t1.05\t0.95;", "\t0.96\t0.95;")
    )
    ran = verify(FIRST_PLAN, "--json", case=edited)
    assert (ran.status, ran.json["same_grid_data"]) == (1, False)


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        (b"", "is empty"),
        (encoded(FIRST_PLAN)[:500], "line 1, column"),
        ([FIRST_PLAN], "not a plan or an advisory"),
        ({**FIRST_PLAN, "schema": 2}, "reads only the number 1"),
        (
            changed("operating_point.buses.2.vm_pu", lambda _: float("nan"), FIRST_PLAN),
            "buses[2].vm_pu is nan",
        ),
    ],
    ids=["empty", "cut short", "array", "newer", "not a number"],
)
def test_what_is_not_a_plan_is_bad_input(verify, document, cause):
    assert_bad_input(verify(document), cause)


@settings(max_examples=100)
@given(st.data())
def test_any_damage_ends_in_a_verdict_or_a_clear_error(verify, plan, data):
    ran = verify(encoded(data.draw(spoiled(plan) | spoiled(FIRST_PLAN))), "--json")
    assert "plan.json" in ran.err if ran.status == 2 else ran.json["verified"] == (ran.status == 0)
