"""What goes onto the advisories topic when sends fail and leaders change."""

import threading
from queue import SimpleQueue

import pytest

from adapters.bus.interface import BusError, Start, read_to_end
from adapters.bus.memory import MemoryBus
from adapters.messages.advisory import parse_advisory
from daemon.config.kafka import KafkaSection
from daemon.service.publication import Publication
from daemon.service.transport.leadership import Attempted, Leadership, Leading
from tests.daemon.decision.desk import L3, ONE, THREE, TWO, Desk


class Instance:
    """An advisor whose first advisory, a quiet one, is on the topic."""

    def __init__(self):
        self.desk, self.acknowledged = Desk(), []
        self.publication = Publication(self.desk.advisor, 5, self.acknowledged.append)
        self.quiet = self.make(0.1)
        self.publication.attempted(self.next(), sent=True)

    def make(self, v_per_km):
        self.desk.now = self.desk.at(1)
        self.desk.scada()
        self.desk.field(v_per_km)
        assert self.desk.advise()
        self.publication.made(self.desk.published[-1])
        return self.desk.published[-1]

    def next(self, active=True):
        return self.publication.next_to_send(self.desk.now, active=active)


def test_a_failed_send_is_repeated_with_the_same_id_and_only_by_the_active_instance():
    instance = Instance()
    storm = instance.make(TWO)
    assert instance.next() is storm
    assert instance.next() is None  # it is on its way
    instance.publication.attempted(storm, sent=False)
    assert instance.next(active=False) is None
    assert instance.next() is storm


def test_a_send_that_failed_but_arrived_is_not_repeated():
    instance = Instance()
    storm = instance.make(TWO)
    instance.publication.attempted(instance.next(), sent=False)
    assert not instance.publication.seen(parse_advisory(storm.to_bytes()))
    assert instance.next() is None
    assert [advisory.id for advisory in instance.acknowledged] == [instance.quiet.id, storm.id]


@pytest.mark.parametrize("meanwhile", ["a line trips", "it expires"])
def test_unsent_advice_that_no_longer_holds_is_withdrawn_and_never_superseded(meanwhile):
    instance = Instance()
    instance.make(TWO)
    if meanwhile == "a line trips":
        instance.desk.scada(L3, status="open")
    else:
        instance.desk.now = instance.desk.at(3600)
    assert instance.next() is None
    again = instance.make(TWO).data
    assert (again.supersedes, again.sequence, again.changed) == (instance.quiet.id, 2, True)


def test_an_unsent_all_clear_is_withdrawn_once_the_field_has_grown():
    instance = Instance()
    instance.desk.now = instance.desk.at(300)
    assert instance.make(0.1).data.phase == "quiet"
    instance.publication.attempted(instance.next(), sent=False)
    instance.desk.field(THREE)
    assert instance.next() is None
    assert instance.publication.unsent is None


def test_a_deposed_leader_takes_up_its_successors_advice_though_its_own_is_later():
    deposed, successor = Instance(), Instance()
    theirs = successor.make(ONE)
    deposed.desk.now = deposed.desk.at(5)
    deposed.make(TWO)
    assert deposed.publication.seen(theirs)
    assert (deposed.next(), deposed.desk.advisor.advisory.id) == (None, theirs.id)


def test_a_deposed_leaders_late_write_is_followed_by_the_newest_again():
    deposed, successor = Instance(), Instance()
    late = deposed.make(ONE)
    for v_per_km in (TWO, THREE):
        newest = successor.make(v_per_km)
        successor.publication.attempted(successor.next(), sent=True)
    assert not successor.publication.seen(late)
    assert successor.next() is newest
    successor.publication.attempted(newest, sent=True)
    assert successor.next() is None


@pytest.mark.parametrize("answer", ["still the leader", "deposed", "no broker"])
def test_nothing_is_sent_unless_the_broker_confirms_the_lead(answer):
    class Unaware:
        """A member that believes it leads, as one just woken from a freeze does."""

        def poll(self):
            return True

        def confirm(self):
            if answer == "no broker":
                raise BusError("no answer")
            return answer == "still the leader"

        def close(self):
            pass

    bus, events, stop, settings = MemoryBus(), SimpleQueue(), threading.Event(), KafkaSection()
    bus.membership = lambda *_: Unaware()
    leadership, advisory = Leadership(bus, settings, lambda: True, events.put), Instance().quiet
    thread = threading.Thread(target=leadership.run, args=[stop])
    thread.start()
    try:
        leadership.wake()
        assert events.get(timeout=30) == Leading(True)
        leadership.publish(advisory)
        sent = answer == "still the leader"
        if not sent:
            assert events.get(timeout=30) == Leading(False)
        assert events.get(timeout=30) == Attempted(advisory, sent)
    finally:
        stop.set()
        leadership.wake()
        thread.join()
    assert len(read_to_end(bus, settings.topics.advisories, Start())) == sent
