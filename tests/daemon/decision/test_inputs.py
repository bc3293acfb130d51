"""Late, repeated, doubtful, deleted and future-dated input."""

import gc
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters.messages.state import StateUpdate
from daemon.decision.inputs.observed import Observed, Sample
from daemon.decision.inputs.scada import Scada
from daemon.decision.settings import AdviceSettings
from optimizer.errors import InputError
from optimizer.model.field import Field
from tests.daemon.decision.desk import GRID, L1, L2, L3, ONE, START, THREE, TWO, Desk, steps

readings = st.lists(
    st.tuples(st.sampled_from(["load_mw", "load_mvar"]), st.integers(0, 300), st.booleans()), max_size=12
)


@given(readings, st.randoms())
def test_the_newest_source_time_wins_in_any_order_and_with_repeats(history, random):
    updates = [
        StateUpdate(
            equipment="bus:3",
            time=START + timedelta(seconds=second),
            quality="good" if good else "suspect",
            **{name: value},
        )
        for second, (name, value, good) in enumerate(history)
    ]
    scada = Scada(GRID)
    for update in random.sample(updates * 2, 2 * len(updates)):
        scada.take(update)
    expected = {"load_mw": 200, "load_mvar": 40} | {name: value for name, value, good in history if good}
    in_doubt = not all({name: good for name, _, good in history}.values())
    state = scada.snapshot()
    assert {"load_mw": state.load_mw[2], "load_mvar": state.load_mvar[2]} == expected
    assert state.doubtful == ({"bus:3"} if in_doubt else set())


@pytest.mark.parametrize(
    "doubt",
    [
        {"status": "intermediate"},
        {"status": "bad"},
        {"status": "open", "quality": "suspect"},
        {"quality": "bad"},
    ],
)
def test_a_doubtful_breaker_keeps_its_last_good_value_is_named_and_is_not_switched(doubt):
    desk = Desk()
    desk.scada(L1, **doubt)
    desk.field(ONE)
    data = desk.advise()
    assert data.starting_state.closed[0]
    assert (data.doubtful, steps(data)) == ((L1,), [("open", L2)])
    assert any(L1 in warning for warning in data.warnings)
    desk.now = desk.at(1)
    desk.scada(L1, status="closed")
    assert desk.advise().doubtful == ()


def test_a_tombstone_leaves_the_last_value_in_doubt():
    desk = Desk()
    desk.scada(L3, status="open")
    for key in ("branch:2-1:3", L1, "no such thing"):
        desk.advisor.on_state_tombstone(key, desk.now)
    state = desk.advisor.status(desk.now).state
    assert (state.closed[2], state.doubtful) == (False, {L3})


def test_what_is_dated_in_the_future_is_refused_and_blocks_nothing():
    desk = Desk()
    snapshot = [
        StateUpdate(equipment=L1, time=desk.at(3600), status="open"),
        StateUpdate(equipment=L2, time=desk.at(30), status="open"),
    ]
    with pytest.raises(InputError, match=rf"{L1} is dated 2030-01-01T01:00:00Z, 3,600 s in the future"):
        desk.advisor.on_state(snapshot, desk.now)
    with pytest.raises(InputError, match="in the future"):
        desk.field(THREE, age=-3600)
    desk.field(0.1)
    data = desk.advise()
    assert (list(data.starting_state.closed[:3]), data.phase) == ([True, False, True], "quiet")


def test_a_late_quiet_field_does_not_end_a_storm_and_an_old_storm_does_not_start_one():
    desk = Desk()
    desk.field(TWO)
    desk.field(0.1, age=60)
    desk.field(THREE, age=86400)
    assert desk.advise().fields[0].peak_v_per_km == TWO
    assert desk.advisor.status(desk.now).field.peak_v_per_km == TWO


def test_state_quality_goes_from_case_file_to_live_to_stale():
    desk = Desk()
    desk.field(0.1)
    desk.advise()
    desk.wait(60)
    desk.wait(180, scada=False)
    assert [advisory.data.state_quality for advisory in desk.published] == ["case_file", "live", "stale"]


def test_a_stale_field_withdraws_the_all_clear_and_nothing_renews_it():
    desk = Desk()
    desk.wait(60)
    assert desk.wait(3600, field=None) == ["unknown"]
    assert desk.data.valid_until == desk.published[-1].time
    assert desk.data.field_quality == "stale"
    assert desk.advisor.status(desk.now).phase == "unknown"
    assert desk.wait(60) == ["quiet"]


def test_a_stale_field_does_not_end_advice_to_act():
    desk = Desk()
    desk.wait(60, field=TWO)
    assert set(desk.wait(3600, field=None)) == {"act"}
    assert desk.data.valid_until > desk.now
    assert "stops at 00:01 UTC" in desk.data.warnings[0]


def test_peaks_that_strike_different_transformers_are_held_together():
    shares = {"west": [1.0, 0.1], "weaker": [0.9, 0.2], "east": [0.2, 0.8], "calm": [0.01, 0.01]}
    names = {Field.uniform(1): name for name in shares}
    observed = Observed(AdviceSettings())
    for hour, (field, name) in enumerate(names.items()):
        observed.take(Sample(START + timedelta(hours=hour), field), max(shares[name]))
    held = observed.held([], [], lambda fields: np.array([shares[names[field]] for field in fields]))
    assert [names[sample.field] for sample in held] == ["west", "east"]


def test_memory_does_not_grow_with_the_messages_taken():
    def live_objects():
        desk.published.clear()
        desk.jobs.clear()
        gc.collect()
        return len(gc.get_objects())

    def storms(count):
        for _ in range(count):
            desk.forecast(1.0, 0, 120)
            desk.wait(60, field=TWO)
            desk.obey()
            desk.wait(900)
            desk.obey()

    desk = Desk()
    storms(5)
    before = live_objects()
    storms(25)
    assert live_objects() - before < 25
