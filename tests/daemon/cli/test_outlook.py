"""`stormswitch outlook`, as a user runs it."""

import json
import subprocess
import sys
from pathlib import Path

import jsonschema
import pytest

from tests.adapters.swpc import written as w
from tests.conftest import ROOT

ISSUED = w.utc("2025-06-10T13:00")


def outlook(*arguments):
    command = [Path(sys.executable).with_name("stormswitch"), "outlook", *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


@pytest.fixture
def saved(tmp_path):
    path = tmp_path / "saved.json"
    log = [w.watch(7, ISSUED, {"Jun 11": "G4"}), w.alert(7, 1, ISSUED, "1200-1500")]
    path.write_text(json.dumps(log), encoding="utf-16")
    return path


def test_json_gives_both_levels_and_meets_the_schema(saved, tmp_path):
    minutes = tmp_path / "minutes.json"
    minutes.write_text(json.dumps([{"time_tag": "2025-06-10T13:30:00", "estimated_kp": 9.0, "kp": "9Z"}]))
    done = outlook(saved, minutes, "--at", "2025-06-10T09:30-04:00", "--json")
    document = json.loads(done.stdout)
    assert (done.returncode, document["expected"], document["observed"]) == (0, "G4", "G3")
    assert "one-minute Kp" in done.stderr
    jsonschema.validate(document, json.loads((ROOT / "docs/schemas/outlook.schema.json").read_text()))


def test_the_table_names_each_source(saved):
    assert "WATA50 7" in outlook(saved, "--at", "2025-06-10 14:00").stdout


def test_old_files_give_unknown_now(saved):
    assert outlook(saved).stdout.count("unknown") == 2


def test_a_bad_file_or_time_is_one_message_and_status_2(saved):
    done = outlook(saved, "--at", "tonight")
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "--at: 'tonight' is not a time" in done.stderr
    saved.write_text("<html>")
    done = outlook(saved, "--json")
    assert (done.returncode, done.stdout) == (2, "")
    assert "saved.json, line 1" in done.stderr
