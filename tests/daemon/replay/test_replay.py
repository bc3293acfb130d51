"""Replays on the five-bus corridor, with the real planner."""

import csv
from itertools import groupby

import numpy as np
import pytest

from adapters.storms.record import Storm
from daemon.config.sections import Config
from daemon.replay.plots import write_plots
from daemon.replay.report import summarise, write_tables
from daemon.replay.simulation import ReplayInputs, simulate
from optimizer.planning.planner import Planner
from tests.daemon.cli.command import assert_bad_input, stormswitch
from tests.daemon.decision.desk import CASE, EAST, GRID, WEST, with_name

AMPS_PER_V_PER_KM = 150 / 1.4 / 3
# Ten quiet minutes, ten at 6 V/km eastward, ten quiet.
EAST_V_PER_KM = np.repeat([0.1, 6.0, 0.1], 20)
STORM = Storm(30.0 * np.arange(60), np.zeros(60), EAST_V_PER_KM)
CONFIG = """
advice = { quiet_seconds = 900, replan_seconds = 7200 }
solver = { cores = 1, gap = 0.5 }
policy = { n1 = "off" }
"""


@pytest.fixture(scope="module")
def replayed():
    with Planner(cores=1) as planner:
        advice = {"quiet_seconds": 1800, "replan_seconds": 3600}
        config = Config(advice=advice, policy={"n1": "off"}, solver={"gap": 0.5})
        yield lambda grid=GRID, storm=STORM, **options: simulate(
            ReplayInputs(grid, storm, config=config, **options), planner
        )


def read(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("delay_seconds", [0, 300])
def test_without_a_forecast_transformers_suffer_for_as_long_as_the_operator_takes(replayed, delay_seconds):
    outcome = replayed(delay_seconds=delay_seconds)
    summary = summarise(outcome)
    assert summary["advised"]["seconds_past_curve"] == delay_seconds
    assert summary["do_nothing"] == {
        "past_curve": [WEST, EAST],
        "seconds_past_curve": 600,
        "past_hot_spot_limit": [WEST, EAST],
        "peak_gic_a": pytest.approx(6 * AMPS_PER_V_PER_KM, rel=0.01),
        "peak_hot_spot_c": pytest.approx(100 + 0.63 * 6 * AMPS_PER_V_PER_KM * (1 - np.exp(-4)), rel=0.01),
        "seconds_collapsed": 0,
        "seconds_outside_voltage_limits": 0,
        "shed_mwh": 0,
    }
    assert (summary["switching_advice_changes"], summary["restored"]) == (2, True)
    phases = [phase for phase, _ in groupby(said.phase for said in outcome.advisories)]
    assert phases == ["quiet", "act", "hold", "restore", "quiet"]
    restored_at = next(said.seconds for said in outcome.advisories if said.phase == "restore")
    assert 1170 + 1800 <= restored_at <= 1170 + 1800 + 120


def test_with_a_forecast_nothing_passes_its_curve(replayed):
    outcome = replayed(forecast_v_per_km=6.0)
    summary = summarise(outcome)
    assert (summary["advised"]["past_curve"], summary["restored"]) == ([], True)
    assert outcome.advisories[0].phase == "prepare"
    assert next(tick.seconds for tick in outcome.ticks if tick.switched) == -1800 + 300


def test_a_gap_in_the_record_is_unknown_and_not_quiet(replayed):
    storm = Storm(np.array([0.0, 60, 3660, 3720]), np.zeros(4), np.full(4, 0.1))
    in_gap = [tick for tick in replayed(storm=storm).ticks if 700 < tick.seconds < 3660]
    assert {(tick.phase, tick.advised) for tick in in_gap} == {("unknown", None)}


def test_names_stay_text_in_tables_and_plots(replayed, tmp_path):
    outcome = replayed(with_name(r"=1+1 $\frac$"))
    write_tables(outcome, tmp_path)
    write_plots(outcome, tmp_path)
    assert read(tmp_path / "transformers.csv")[0]["name"] == r"'=1+1 $\frac$"


@pytest.fixture
def storm_file(tmp_path):
    rows = [f"2024-05-10 17:{minute:02},0,{1000 * east}" for minute, east in enumerate(EAST_V_PER_KM[::2])]
    (tmp_path / "storm.csv").write_text("\n".join(["time,north,east", *rows]))
    return tmp_path / "storm.csv"


def test_the_command_writes_a_timeline_plots_and_a_summary(storm_file, tmp_path):
    (tmp_path / "config.toml").write_text(CONFIG)
    options = [
        CASE,
        storm_file,
        "--unit",
        "mV/km",
        "--config",
        tmp_path / "config.toml",
        "--out",
        tmp_path / "out",
    ]
    ran = stormswitch("replay", *options, "--forecast", "6V/km", "--json")
    assert (ran.status, ran.json["advised"]["past_curve"], ran.json["restored"]) == (0, [], True)
    files = {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    assert files.keys() == {
        *("summary.json", "timeline.csv", "advisories.csv", "transformers.csv"),
        *("timeline.png", "transformers.png"),
    }
    peak = next(
        row for row in read(tmp_path / "out" / "timeline.csv") if row["time"] == "2024-05-10T17:10:00Z"
    )
    assert (peak["east_v_per_km"], peak["phase"], peak["do_nothing_past_curve"]) == ("6.0", "hold", "2")
    told = stormswitch("replay", *options).out
    assert "Act now, for 6.6 V/km" in told
    assert "Everything was restored" in told


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ([], "has no unit"),
        (["--unit", "mV/km", "--delay", "-1"], "--delay is -1"),
        (["--unit", "mV/km", "--forecast", "8"], "--forecast '8': the unit is required"),
        (["--unit", "mV/km", "--step", "0"], "--step is 0"),
    ],
)
def test_bad_input(storm_file, tmp_path, options, cause):
    assert_bad_input(stormswitch("replay", CASE, storm_file, "--out", tmp_path / "out", *options), cause)
    assert not (tmp_path / "out").exists()
