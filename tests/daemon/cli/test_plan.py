import re
from dataclasses import replace

import pytest

from adapters.cases.load import load_case
from daemon.cli.plan_tables import print_plan
from tests.adapters.messages.made_up import made_up_plan
from tests.daemon.cli.command import assert_bad_input, stormswitch

SETTINGS = """
[solver]
cores = 1
[policy]
name = "economic"
never_switch = ["branch:19-16:1"]
[heating]
default_curve = "tough"
[heating.curves.tough]
gic_a = [500, 600]
allowed_loading = [1.0, 0.5]
"""


@pytest.fixture
def plan(bundled_case):
    return lambda *arguments: stormswitch("plan", bundled_case, *arguments)


def test_a_quiet_field_needs_no_action_under_the_default_policy(plan):
    ran = plan("--field", "50mV/km", "--json")
    assert (ran.status, ran.json["status"], ran.json["policy"]) == (0, "no_action", "operator")
    assert (ran.json["actions"], ran.json["fields"][0]["any_direction"]) == ([], True)


def test_a_storm_gets_steps_with_names_and_reasons(plan):
    ran = plan("--field", "12V/mile", "--bearing", 90, "--gap", 0.9)
    rows = [line.split() for line in ran.out.splitlines()]
    assert ran.status == 0
    assert re.search(r"PLAN \(verified\): redispatch .*, open .*, shed nothing", ran.out)
    assert "Voltage collapse: " in ran.out
    assert any(row[1:2] == ["open"] and row[2].startswith("branch:") and len(row) > 5 for row in rows)
    assert any(row[:2] == ["branch:18-47:1", "G23"] and "RISK" in row for row in rows)
    assert any(row[:3] == ["Do", "nothing", "NO"] for row in rows)


def test_explain_says_why_each_other_switching_lost(plan):
    ran = plan("--field", "6V/km", "--gap", 0.7, "--explain", "--json")
    chosen, *others = ran.json["trials"]
    opened = [f"open {step['equipment']}" for step in ran.json["steps"] if step["action"] == "open"]
    assert (sorted(chosen["switchings"]), chosen["verdict"]) == (sorted(opened), "chosen")
    assert others
    assert all(trial["verdict"] != "chosen" for trial in others)


def test_a_grid_that_already_breaks_a_limit_is_not_called_safe(plan):
    shown = plan("--field", "50mV/km").out
    assert "NO ACTION for the storm, but the grid already breaks" in shown
    assert "is safe" not in shown


def test_the_configuration_gives_curves_and_policy_and_an_option_overrides_it(plan, bundled_case, tmp_path):
    (config := tmp_path / "config.toml").write_text(SETTINGS)
    storm = ("--field", "12V/mile", "--bearing", 90, "--config", config, "--json")
    document = plan(*storm, "--gap", 0.9).json
    assert (document["policy"], document["at_risk"]) == ("economic", [])
    assert document["heating"]["default"]["gic_a"] == [500, 600]
    assert {"id": "branch:16-19:1", "closed": True} in document["operating_point"]["branches"]
    assert plan(*storm, "--gap", 0.9, "--policy", "Operator").json["policy"] == "operator"
    assert {t["allowed_loading"] for t in stormswitch("gic", bundled_case, *storm).json["transformers"]} == {
        1
    }


def test_no_safe_plan_exits_1_names_those_at_risk_and_does_not_verify(plan, bundled_case, tmp_path):
    (config := tmp_path / "config.toml").write_text("[solver]\ncores = 1\n[policy]\nmax_actions = 0\n")
    storm = ("--field", "12V/mile", "--bearing", 90, "--config", config)
    ran = plan(*storm, "--json")
    assert (ran.status, ran.json["status"], ran.json["operating_point"]) == (1, "no_safe_plan", None)
    assert {"branch:16-46:1", "branch:18-47:1"} <= set(ran.json["at_risk"])
    (saved := tmp_path / "plan.json").write_text(ran.out)
    assert stormswitch("verify", bundled_case, saved).status == 1
    for_people = plan(*storm)
    assert for_people.status == 1
    assert any(line.startswith("NO SAFE PLAN") and "G23" in line for line in for_people.out.splitlines())


def test_what_weakens_a_plan_is_shown(bundled_case, capsys):
    print_plan(replace(made_up_plan(load_case(bundled_case).grid), order="none_found"), explain=False)
    shown = capsys.readouterr().out
    for warning in ("No safe order", "does not cover branch:16-19:1", "bus:3 is low", "60 of 70", "radial"):
        assert warning in shown


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--budget", 0), "--budget is 0"),
        (("--budget", "nan"), "--budget is nan"),
        (("--gap", 5), "0.05 for 5%"),
        (("--policy", "cheap"), "'cheap' is not one of"),
    ],
)
def test_bad_input(plan, arguments, cause):
    assert_bad_input(plan("--field", "8V/km", *arguments, "--json"), cause)


def test_a_missing_grid_is_bad_input():
    assert_bad_input(stormswitch("plan", "absent.m", "--field", "8V/km"), "absent.m")
