import json
import re

import pytest
from jsonschema import Draft202012Validator

from adapters.messages.advisory import make_advisory
from adapters.messages.field import parse_field
from adapters.messages.noaa_map import map_to_bytes
from adapters.messages.plan.convert import to_document
from adapters.messages.rejected import Rejected
from adapters.messages.schemas import schemas
from adapters.messages.state import parse_state
from adapters.swpc.outlook import Level, Outlook
from tests.adapters.messages.made_up import NOON, made_up_advice, made_up_plan
from tests.conftest import ROOT

PUBLISHED = ROOT / "docs" / "schemas"
SAVED = ROOT / "tests" / "adapters" / "messages" / "saved"


def faults(name, data):
    schema = json.loads((PUBLISHED / f"{name}.schema.json").read_text())
    Draft202012Validator.check_schema(schema)
    return [error.message[:200] for error in Draft202012Validator(schema).iter_errors(json.loads(data))]


def test_the_published_schemas_are_current():
    published = {path.name: json.loads(path.read_text()) for path in PUBLISHED.iterdir()}
    current = {name: json.loads(text) for name, text in schemas().items()}
    assert published == current, "run: python -m adapters.messages.schemas docs/schemas"


def test_what_we_write_fits_its_schema(grid):
    plan = made_up_plan(grid)
    written = {
        "plan": to_document(plan).to_bytes(),
        "advisory": make_advisory(made_up_advice(grid), source="/s", time=NOON).to_bytes(),
        "rejected": Rejected.of("t", 0, 1, "why", time=NOON).to_bytes(),
        "field": map_to_bytes(plan.problem.fields[1].pattern, NOON),
        "outlook": Outlook(time=NOON, expected=Level.G4, observed=None).to_bytes(),
    }
    assert {name: faults(name, data) for name, data in written.items()} == {name: [] for name in written}


@pytest.mark.parametrize("name", ["plan", "advisory"])
def test_what_the_first_release_wrote_still_fits(name):
    assert faults(name, (SAVED / f"{name}_v1.json").read_bytes()) == []


def test_noaas_own_map_fits(public_data):
    assert (
        faults(
            "field", (public_data / "geoelectric/InterMagEarthScope_2025-02-23_indented.json").read_bytes()
        )
        == []
    )


def test_the_manuals_examples_fit_and_are_accepted(grid):
    manual = (ROOT / "docs" / "messages.md").read_text()
    states, fields = (
        re.findall(rf'^\{{"{key}": .*\}}$', manual, re.MULTILINE) for key in ("equipment", "time")
    )
    assert (len(states), len(fields)) == (5, 2)
    snapshot = f"[{','.join(states)}]"
    assert [faults("state", text) for text in (*states, snapshot)] == [[]] * 6
    assert len(parse_state(snapshot.encode(), grid).updates) == 5
    assert [faults("field", text) for text in fields] == [[], []]
    assert [parse_field(text.encode()).is_forecast for text in fields] == [False, True]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("state", '{"equipment": "bus:3", "load_mw": 1}'),
        ("state", '{"equipment": "branch:1-2:1", "time": "2026-12-21T12:00:00Z", "status": "ajar"}'),
        ("field", '{"time": "2026-12-21T12:00:00Z", "peak_v_per_km": -1}'),
        ("plan", '{"schema": 1}'),
    ],
)
def test_a_bad_message_does_not_fit(name, text):
    assert faults(name, text)
