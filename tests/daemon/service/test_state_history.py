"""The state after compaction and a restart is the state without them, or the equipment is in doubt."""

import json
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic_core import to_json

from adapters.bus.interface import Record
from adapters.cases.load import load_case
from adapters.messages.state import parse_state
from daemon.decision.inputs.scada import Scada
from daemon.service.transport.state_history import StateHistory
from optimizer.errors import InputError

START = datetime(2026, 1, 1, tzinfo=UTC)
NOW = START + timedelta(days=1)
LINE, OTHER_LINE, BUS, UNIT = "branch:1-2:1", "branch:1-3:1", "bus:3", "gen:47:1"
VALUES = {
    LINE: [{"status": "open"}, {"status": "closed"}, {"status": "intermediate"}, {"status": "ajar"}],
    OTHER_LINE: [{"status": "open"}, {"status": "closed"}, {"quality": "bad"}],
    BUS: [{"load_mw": 1, "load_mvar": 1}, {"load_mw": 2, "load_mvar": 2}, {"load_mw": 3}, {"load_mvar": 4}],
    UNIT: [{"p_mw": 0, "in_service": False}, {"p_mw": 300, "in_service": True}, {"p_mw": 5}],
}


@pytest.fixture(scope="module")
def grid(bundled_case):
    return load_case(bundled_case).grid


def record(offset, key, value):
    data = None if value is None else json.dumps(value).encode()
    return Record("state", 0, offset, START + timedelta(seconds=10 * offset), key.encode(), data)


def update(equipment, offset, late_seconds=0, **values):
    time = START + timedelta(seconds=10 * offset - late_seconds)
    return {"equipment": equipment, "time": time.isoformat(), **values}


@st.composite
def logs(draw):
    """Prompt, late, partial, doubtful and refused updates; tombstones; and snapshots, sound or not."""
    records = []
    for offset in range(draw(st.integers(1, 12))):
        late = draw(st.sampled_from([0, 0, 5, 10, 25, 1000]))
        equipment = draw(st.sampled_from([*VALUES, "snapshot"]))
        if draw(st.integers(0, 7)) == 0:
            value = draw(st.sampled_from([None, "rubbish"]))
        elif equipment == "snapshot":
            value = [update(item, offset, late, **draw(st.sampled_from(VALUES[item]))) for item in VALUES]
        else:
            value = update(equipment, offset, late, **draw(st.sampled_from(VALUES[equipment])))
        records.append(record(offset, equipment, value))
    return records


class Daemon:
    """The history beside the advisor's own store, fed as the intake feeds them."""

    def __init__(self, grid, advice=None):
        self.grid, self.scada = grid, Scada(grid)
        self.history = StateHistory(grid, timedelta(seconds=60), lambda: advice)

    def read(self, records):
        for each in records:
            try:
                message = each.value and parse_state(each.value, self.grid)
            except InputError:
                message = None
            if each.value is None:
                self.scada.forget(each.key.decode())
            for taken in [*(message.updates if message else ()), *self.history.take(each, message, NOW)]:
                self.scada.take(taken)
        return self

    def restarted(self):
        successor = Daemon(self.grid)
        if saved := self.history.updates():
            updates = parse_state(to_json(saved), self.grid).updates
            successor.history.restore(updates)
            for taken in updates:
                successor.scada.take(taken)
        return successor

    def view(self):
        state, rows = self.scada.snapshot(), {item: self.grid.find(item)[1] for item in VALUES}
        values = {line: state.closed[rows[line]] for line in (LINE, OTHER_LINE)}
        values[BUS] = (state.load_mw[rows[BUS]], state.load_mvar[rows[BUS]])
        values[UNIT] = (state.p_mw[rows[UNIT]], state.in_service[rows[UNIT]])
        return values, state.doubtful


def compacted(records, cleaned_to, first=0):
    """What a reader gets from `first` on, once the cleaner has been over the offsets before `cleaned_to`."""
    last = {each.key: each.offset for each in records[:cleaned_to]}
    kept = [each for each in records[first:] if each.offset >= cleaned_to or last[each.key] == each.offset]
    expected = [first, *(each.offset + 1 for each in kept)]
    return [
        replace(r, gap="compacted") if r.offset > at else r for r, at in zip(kept, expected, strict=False)
    ]


@settings(max_examples=300)
@given(records=logs(), saved_at=st.integers(0, 12))
def test_a_checkpoint_changes_nothing(grid, records, saved_at):
    restarted = Daemon(grid).read(records[:saved_at]).restarted().read(records[saved_at:])
    assert restarted.view() == Daemon(grid).read(records).view()


@settings(max_examples=500)
@given(records=logs(), saved_at=st.integers(0, 6), cleaned_to=st.integers(0, 12))
def test_after_any_compaction_each_value_is_right_or_doubtful(grid, records, saved_at, cleaned_to):
    truth, truly_doubtful = Daemon(grid).read(records).view()
    restarted = (
        Daemon(grid).read(records[:saved_at]).restarted().read(compacted(records, cleaned_to, saved_at))
    )
    values, doubtful = restarted.view()
    assert {item for item in VALUES if values[item] != truth[item]} | truly_doubtful <= doubtful


def test_prompt_whole_updates_are_trusted_after_compaction(grid):
    records = [
        record(n, item, update(item, n, **VALUES[item][n // 4])) for n, item in enumerate([*VALUES] * 2)
    ]
    assert Daemon(grid).read(compacted(records, 8)).view() == (Daemon(grid).read(records).view()[0], set())


def test_records_that_came_after_the_removal_cast_no_doubt(grid):
    daemon = Daemon(grid).read([replace(record(1, LINE, update(LINE, 1, status="open")), gap="compacted")])
    assert not daemon.history.is_settled
    daemon.history.note_ends({("state", 0): 2}, {("state", 0): 2})
    assert daemon.history.is_settled
    assert daemon.read([record(2, "snapshot", "rubbish")]).view()[1] == set()


def test_what_retention_deleted_is_in_doubt_until_it_is_reported(grid):
    first = replace(record(7, LINE, update(LINE, 7, status="open")), gap="deleted")
    doubtful = Daemon(grid).read([first, record(8, BUS, update(BUS, 8, **VALUES[BUS][0]))]).view()[1]
    assert doubtful & VALUES.keys() == {OTHER_LINE, UNIT}


@pytest.mark.parametrize(("read_to", "doubtful"), [(9, {LINE}), (0, {LINE, OTHER_LINE})])
def test_an_advisory_that_read_the_removed_records_vouches_for_what_it_agrees_with(grid, read_to, doubtful):
    records = [
        record(n, line, update(line, n, late, status=status))
        for n, (line, late, status) in enumerate(
            [(LINE, 5, "open"), (OTHER_LINE, 5, "closed"), (LINE, 99, "closed"), (OTHER_LINE, 15, "open")]
        )
    ]
    inputs = SimpleNamespace(state=SimpleNamespace(offsets=[SimpleNamespace(partition=0, offset=read_to)]))
    advice = SimpleNamespace(
        doubtful=(), inputs=inputs, starting_state=Daemon(grid).read(records).scada.snapshot()
    )
    values, found = Daemon(grid, advice).read(compacted(records, 4)).view()
    assert found == doubtful
    assert values[LINE] == (not read_to)  # the advisory also has the value that compaction lost
