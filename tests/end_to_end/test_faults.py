"""Real processes are killed, frozen and cut off. Each test asserts on what a consumer of advisories sees."""

import os
import signal
import time

from tests.end_to_end.broker import wait_for
from tests.end_to_end.daemons import Daemon, Site, is_running, now, opened

STORM_V_PER_KM = 7
EASY = {"advice": {"any_direction": False}, "policy": {"n1": "off"}}  # the faults are the subject here
# No plan can be proven within no gap at all, so a storm's solve lasts its whole budget.
LONG_SOLVES = {
    "policy": {"name": "economic"},
    "solver": {"gap": 0, "budget_seconds": 60},
    "log": {"level": "debug"},
}


def assert_one_chain(events):
    """Nothing is lost or forked: but for repeats, each advisory supersedes the one before it."""
    by_id = {}
    for event in events:
        assert by_id.setdefault(event["id"], event) == event
    assert [event["data"]["supersedes"] for event in by_id.values()] == [None, *by_id][:-1]


def assert_all_end(processes):
    assert processes
    wait_for(lambda: not any(map(is_running, processes)), "the solver and its workers to end", 20)


def after_next(daemon, event, cause):
    """Does `cause`, and waits for one more entry of a kind in the log."""
    before = len(daemon.events(event))
    cause()
    daemon.wait_for(lambda: len(daemon.events(event)) > before, event)


def follow(site, event):
    """SCADA shows every step of an advisory as done."""
    point = event["data"]["operating_point"]
    updates = [
        {"equipment": row["id"], "status": "closed" if row["closed"] else "open"} for row in point["branches"]
    ]
    updates += [
        {"equipment": row["id"], "p_mw": row["p_mw"], "in_service": row["in_service"]}
        for row in point["generators"]
    ]
    site.send("state", [update | {"time": now()} for update in updates], "snapshot")


def test_a_daemon_killed_at_any_moment_recovers_from_the_topics_alone(site, new_daemon):
    settings = {"solver": {"cores": 2}, "advice": {"quiet_seconds": 3}}
    site.scada("bus:3", load_mw=180)
    site.field(STORM_V_PER_KM)
    with new_daemon(EASY, settings) as daemon:
        # While it starts.
        assert_all_end(daemon.wait_for(daemon.children, "a solver process") and daemon.kill())

        # In mid-solve, with the solver too stuck to notice.
        after_next(daemon, "solve_started", daemon.start)
        daemon.solver().suspend()
        assert_all_end(daemon.kill())

        # Once the advice is out. The operator follows it while the daemon is down.
        daemon.start()
        advice = site.advisory()
        assert_all_end(daemon.kill())
        assert opened(advice)
        follow(site, advice)

        def quiet_until_restoration():
            site.field(0.05)
            time.sleep(0.4)
            return [event for event in site.advisories() if event["data"]["phase"] == "restore"]

        daemon.start().wait_until("active")
        restore = daemon.wait_for(quiet_until_restoration, "advice to restore")[0]
    closing = {action["equipment"] for action in restore["data"]["actions"] if action["action"] == "close"}
    assert closing == opened(advice)
    assert_one_chain(site.advisories())


def test_a_solver_that_dies_costs_one_solve_and_not_its_best_plan(site, new_daemon):
    with new_daemon(EASY, LONG_SOLVES) as daemon:
        daemon.wait_for(lambda: daemon.events("solver_ready"), "the solver")
        daemon.solver().suspend()
        after_next(daemon, "solve_started", lambda: site.field(STORM_V_PER_KM))
        after_next(
            daemon, "solve_improved", daemon.solver().kill
        )  # it had found nothing, so it is tried again
        assert site.advisories() == []

        daemon.solver().kill()
        best_so_far = site.advisory()
        assert best_so_far["data"]["cost"] == daemon.events("solve_improved")[-1]["cost"]
        assert opened(best_so_far)
        assert [entry["outcome"] for entry in daemon.events("solve_ended")] == ["crashed", "crashed"]
        assert daemon.metric("solver_restarts_total") == 2


def test_a_solver_that_hangs_is_ended_at_the_deadline_or_when_a_line_trips(site, new_daemon):
    with new_daemon(EASY, LONG_SOLVES, {"solver": {"budget_seconds": 10, "cores": 2}}) as daemon:
        after_next(daemon, "solve_started", lambda: site.field(STORM_V_PER_KM))
        daemon.solver().suspend()
        after_next(daemon, "solve_ended", lambda: site.scada("branch:1-2:1", status="open"))

        daemon.wait_for(lambda: any(e["job"] == 2 for e in daemon.events("solve_improved")), "a first plan")
        hung = daemon.children()
        os.killpg(daemon.solver().pid, signal.SIGSTOP)
        assert daemon.get("/healthz")[0] == 200
        best_so_far = site.advisory()
        assert_all_end(hung)
        assert best_so_far["data"]["starting_state"]["closed"][0] is False  # nothing for the old topology
        assert opened(best_so_far)
        assert [entry["outcome"] for entry in daemon.events("solve_ended")] == ["obsolete", "deadline"]
        assert daemon.metric("budget_overruns_total") == 1


def test_a_broker_that_is_down_at_the_start_and_again_in_mid_solve(
    own_broker, tmp_path, prefix, bundled_case
):
    settings = EASY | {"solver": {"budget_seconds": 120}}
    with (
        Daemon(tmp_path, own_broker.address, prefix, bundled_case, settings) as daemon,
        Site(own_broker.address, prefix) as site,
    ):
        assert daemon.get("/readyz") == (503, "no broker\n")
        assert (daemon.metric("broker_up"), daemon.metric("advice_phase", phase="unknown")) == (0, 1)
        own_broker.start()
        daemon.wait_until("active")
        site.field(0.1)
        quiet = site.advisory()

        daemon.solver().suspend()
        after_next(daemon, "solve_started", lambda: site.field(STORM_V_PER_KM))
        own_broker.stop()
        after_next(daemon, "solve_ended", daemon.solver().resume)
        daemon.wait_for(lambda: daemon.get("/readyz") == (503, "no broker\n"), "it to be not ready")
        assert daemon.get("/healthz")[0] == 200

        own_broker.start()
        storm = site.advisory(after=quiet)
        assert opened(storm)
        assert daemon.metric("solves_total") == 2  # the plan from the outage, and not a new one
        site.scada("branch:1-2:1", status="open")
        assert site.advisory(after=storm)["data"]["starting_state"]["closed"][0] is False
        assert_one_chain(site.advisories())


def test_a_standby_takes_over_and_the_deposed_leader_stays_silent(site, new_daemon):
    site.field(0.1)
    with new_daemon(EASY, {"solver": {"budget_seconds": 120}}) as first:
        quiet = site.advisory()
        with new_daemon(EASY) as second:
            second.wait_until("standby")
            second.wait_for(
                lambda: second.metric("advice_phase", phase="quiet") == 1, "it to follow the advice"
            )
            first.wait_until("active")

            # The leader freezes in mid-solve, so that it wakes with a finished plan in hand.
            first.solver().suspend()
            after_next(first, "solve_started", lambda: site.field(STORM_V_PER_KM))
            first.process.send_signal(signal.SIGSTOP)
            first.solver().resume()
            assert second.events("solve_started") == []
            second.wait_until("active")
            storm = site.advisory(after=quiet)
            assert opened(storm)

            after_next(first, "solve_ended", lambda: first.process.send_signal(signal.SIGCONT))
            first.wait_until("standby")
            first.wait_for(lambda: storm["id"] in first.get("/advisory")[1], "it to take up its successor's")
            assert site.advisories() == [quiet, storm]

            second.kill()
            site.scada("branch:1-2:1", status="open")
            outage = site.advisory(after=storm)
            assert outage["data"]["starting_state"]["closed"][0] is False
    assert site.advisories() == [quiet, storm, outage]
    assert_one_chain(site.advisories())


def test_the_economic_policy_has_its_worker_before_the_first_field(new_daemon):
    with new_daemon(LONG_SOLVES, {"solver": {"cores": 2}}) as daemon:
        daemon.wait_for(lambda: daemon.events("solver_ready"), "the solver")
        assert (len(daemon.solver().children()), daemon.events("solve_started")) == (1, [])
