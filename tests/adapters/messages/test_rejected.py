import json

from adapters.messages.rejected import Rejected
from tests.adapters.messages.made_up import NOON


def test_it_names_the_record_and_the_reason():
    rejected = Rejected.of("stormswitch.state", 2, 41, "not JSON", time=NOON, key=b"bus:3", value=b"{")
    assert json.loads(rejected.to_bytes()) == {
        "schema": 1,
        "topic": "stormswitch.state",
        "partition": 2,
        "offset": 41,
        "reason": "not JSON",
        "time": "2026-12-21T12:00:00Z",
        "key": "bus:3",
        "excerpt": "{",
    }


def test_it_stays_small_and_valid_whatever_was_sent():
    rubbish = b"\xff\x00" * 1_000_000
    data = Rejected.of("t", 0, 0, "\ud800" * 1_000_000, time=NOON, key=rubbish, value=rubbish).to_bytes()
    assert len(data) < 20_000
    assert json.loads(data.decode())["reason"].startswith("\\ud800")
