import json
import uuid
from datetime import timedelta

import pytest

from adapters.messages.advisory import event_id, make_advisory, parse_advisory
from optimizer.errors import InputError
from tests.adapters.messages.json_values import encoded
from tests.adapters.messages.made_up import NOON, made_up_advice


@pytest.fixture(scope="module")
def advisory(grid):
    return make_advisory(
        made_up_advice(grid), source="/stormswitch/north east", time=NOON, identity=[7, NOON]
    )


def test_it_is_a_structured_cloudevent_whose_data_is_a_plan(advisory):
    event = json.loads(advisory.to_bytes())
    data = event.pop("data")
    assert uuid.UUID(event.pop("id")).version == 5
    assert event == {
        "specversion": "1.0",
        "source": "/stormswitch/north%20east",
        "type": "stormswitch.advisory.v1",
        "time": "2026-12-21T12:00:00Z",
        "subject": "rts24_gmd",
        "datacontenttype": "application/json",
    }
    assert (data["schema"], data["status"], data["state_quality"]) == (1, "plan", "live")
    assert (data["supersedes"], data["valid_until"]) == (None, "2026-12-21T12:00:00Z")


def test_it_reads_back_to_the_same_bytes(advisory):
    assert parse_advisory(advisory.to_bytes()).to_bytes() == advisory.to_bytes()


def test_a_repeat_has_the_same_id_whenever_it_is_made_and_however_long_it_took(advisory):
    slower = advisory.data.model_copy(update={"solve_seconds": 9.0})
    later = NOON + timedelta(minutes=1)
    assert (
        make_advisory(slower, source="/stormswitch/north east", time=later, identity=(7, NOON)).id
        == advisory.id
    )


def test_the_id_follows_the_inputs_and_the_source_but_not_the_order_of_keys():
    assert event_id("a", {"x": 1, "y": 2}) == event_id("a", {"y": 2, "x": 1})
    assert len({event_id("a", {"x": 1}), event_id("a", {"x": 2}), event_id("b", {"x": 1})}) == 3


def test_the_id_is_the_same_in_every_release():
    namespace = uuid.UUID("6f1d0c0e-5b7a-4c58-9a43-2e8f7d1b6c35")
    assert event_id("a", {"at": NOON}) == str(uuid.uuid5(namespace, '["a",{"at":"2026-12-21T12:00:00Z"}]'))


def test_another_kind_of_event_is_refused(advisory):
    with pytest.raises(InputError, match=r"type is 'other\.v1'"):
        parse_advisory(encoded({**json.loads(advisory.to_bytes()), "type": "other.v1"}))
