"""Every case of faults/cases.json, through the command line. faults/README.md describes the entries."""

import csv
import json
from pathlib import Path

import pytest

from tests.daemon.cli.command import stormswitch

FOLDER = Path(__file__).parent / "faults"
CASES = json.loads((FOLDER / "cases.json").read_text())


@pytest.fixture
def run(monkeypatch, tmp_path):
    monkeypatch.chdir(FOLDER)

    def document(arguments):
        ran = stormswitch(*(tmp_path if word == "replay_out" else word for word in arguments), "--json")
        assert ran.status in (0, 1, 3), ran.err
        found = ran.json | {"said": ran.err}
        if arguments[0] == "replay":
            with (tmp_path / "timeline.csv").open(newline="") as file:
                rows = list(csv.DictReader(file))
            peak = max(
                rows, key=lambda row: float(row["north_v_per_km"]) ** 2 + float(row["east_v_per_km"]) ** 2
            )
            found["peak_time"] = peak["time"]
        return found

    return document


def figures(command, document):
    """What must agree with the twin's."""
    if command == "gic":
        return [
            x for key in ("gic_a", "mvar_loss") for x in sorted(row[key] for row in document["transformers"])
        ]
    return [sum(unit["p_mw"] for unit in document["operating_point"]["generators"])]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_fault(run, case):
    assert case.keys() & {"status", "status_not", "same_as", "holds"}
    command, found = case["args"][0], run(case["args"])
    if "status" in case:
        assert found["status"] == case["status"]
    if "status_not" in case:
        assert found["status"] != case["status_not"]
    if "same_as" in case:
        twin = run(case["same_as"])
        assert found.get("status") == twin.get("status")
        assert figures(command, found) == pytest.approx(figures(command, twin), rel=0.01)
    holds = case.get("holds", {})
    assert {key: found[key] for key in holds} == holds
    assert case.get("says", "") in found["said"]
