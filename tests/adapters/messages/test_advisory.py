import json
import uuid
from datetime import timedelta

import pytest

from adapters.messages.advisory import make_advisory, parse_advisory
from optimizer.errors import InputError
from tests.adapters.messages.json_values import encoded
from tests.adapters.messages.made_up import NOON, made_up_advice


@pytest.fixture(scope="module")
def advisory(grid):
    return make_advisory(made_up_advice(grid), source="/stormswitch/north east", time=NOON)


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


def test_a_repeat_has_the_same_id_and_anything_else_has_another(advisory):
    def event_id(data=advisory.data, source="/stormswitch/north east", time=NOON):
        return make_advisory(data, source=source, time=time).id

    assert event_id(parse_advisory(advisory.to_bytes()).data) == advisory.id
    other = advisory.data.model_copy(update={"headline": "Something else."})
    later = NOON + timedelta(seconds=1)
    assert len({advisory.id, event_id(other), event_id(source="/b"), event_id(time=later)}) == 4


def test_another_kind_of_event_is_refused(advisory):
    with pytest.raises(InputError, match=r"type is 'other\.v1'"):
        parse_advisory(encoded({**json.loads(advisory.to_bytes()), "type": "other.v1"}))
