"""`stormswitch playbook` on the five-bus corridor, with the real planner."""

import json

import pytest

from tests.daemon.cli.command import assert_bad_input, stormswitch
from tests.daemon.decision.desk import CASE

MARKUP = "<img src=x onerror=alert(1)>&amp;"
CUTOFF_V_PER_KM = 146.31 / (150 / 1.4 / 3)


def playbook(folder, settings, case=CASE):
    (folder / "config.toml").write_text(f"solver = {{ cores = 1, budget_seconds = 5 }}\n{settings}")
    return stormswitch(
        "playbook", case, "--config", folder / "config.toml", "--out", folder / "out", "--json"
    )


def test_each_level_has_a_plan_that_verifies_and_names_stay_text(tmp_path):
    case = tmp_path / "named.m"
    case.write_text(CASE.read_text().replace("'L1'", f"'{MARKUP}'"))
    ran = playbook(tmp_path, "advice = { margin = 1 }\noutlook = { g4_v_per_km = 5, g5_v_per_km = 9 }", case)
    assert (ran.status, ran.json) == (0, json.loads((tmp_path / "out" / "playbook.json").read_text()))
    levels = ran.json["levels"]
    assert [level["v_per_km"] for level in levels] == pytest.approx([1, 1.6, 2.6, 5, 9])
    assert [level["status"] for level in levels] == ["no_action"] * 3 + ["plan"] * 2
    assert 2.6 < ran.json["strongest_v_per_km"] <= 1.01 * CUTOFF_V_PER_KM
    sheet = (tmp_path / "out" / "playbook.html").read_text()
    for level in levels:
        assert stormswitch("verify", case, tmp_path / "out" / level["plan_file"]).status == 0
        assert all(step["equipment"] in sheet for step in level["steps"])
    assert "<img" not in sheet
    assert "&lt;img src=x onerror=alert(1)&gt;&amp;amp;" in sheet


def test_a_level_with_no_safe_plan_says_so_and_the_rest_is_still_written(tmp_path):
    ran = playbook(tmp_path, 'policy = { max_actions = 1, may_switch = ["branch:1-2:1"] }')
    assert (ran.status, ran.json["levels"][-1]["status"]) == (1, "no_safe_plan")
    sheet = (tmp_path / "out" / "playbook.html").read_text()
    assert "No list that holds was found" in sheet
    assert "Still broken after the steps" in sheet


def test_bad_input_writes_nothing(tmp_path):
    assert_bad_input(playbook(tmp_path, 'policy = { never_switch = ["branch:1-9:1"] }'), "branch:1-9:1")
    assert not (tmp_path / "out").exists()
