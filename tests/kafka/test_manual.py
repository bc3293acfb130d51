"""The manual's own commands, and its steps for an upgrade."""

import io
import json
import subprocess
import sys
import tarfile
import time

import pytest

from tests.conftest import ROOT
from tests.end_to_end.daemons import Site, opened
from tests.end_to_end.test_faults import EASY, STORM_V_PER_KM, assert_one_chain, follow
from tests.kafka import provoke
from tests.kafka.test_security import commands_under

FIRST_RELEASE = "b59cadb"


def test_kafkas_console_tools_drive_a_storm_to_an_advisory(apache, prefix, new_daemon):
    with new_daemon(EASY) as daemon:
        daemon.wait_until("active")
        printed = apache.shell(
            commands_under("Trying it with Kafka's own tools").replace("stormswitch.", f"{prefix}.")
        )
    event = json.loads(printed.splitlines()[-1])
    assert (event["data"]["phase"], event["data"]["state_quality"]) == ("act", "live")
    assert event["data"]["starting_state"]["closed"][0] is False
    assert opened(event)


@pytest.fixture(scope="module")
def first_release(tmp_path_factory):
    """What `Daemon` needs in order to run that release's code."""
    archive = subprocess.run(["git", "archive", FIRST_RELEASE], cwd=ROOT, capture_output=True, check=False)
    if archive.returncode:
        pytest.skip("this checkout lacks the first release's commit")
    folder = tmp_path_factory.mktemp("first-release")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return {
        "command": ["env", "-C", folder, sys.executable, "-m", "daemon.cli.main"],
        "environment": {"PYTHONPATH": str(folder)},
    }


def advice_of_the_first_release(old, site, wanted):
    """On Apache Kafka it can stick in a rebalance, and go to standby at each attempt to publish."""
    stumbles = len(old.events("standby"))

    def find():
        nonlocal stumbles
        if len(old.events("standby")) > stumbles + 2:
            old.stop()
            stumbles = len(old.start().events("standby"))
        return next((event for event in site.advisories() if wanted(event["data"])), None)

    return old.wait_for(find, "the first release's advice", 180)


def test_the_first_releases_topics_are_taken_over_in_mid_storm(
    broker, prefix, admin, new_daemon, first_release
):
    settings = {"advice": {"quiet_seconds": 3}}
    unknown_then = {"advice": {"playbook": None}}
    with new_daemon(EASY, settings, unknown_then, **first_release) as old, Site(broker, prefix) as site:
        old.wait_until("active")  # it has made the topics, and there is none for checkpoints
        site.scada(provoke.LINE, status="open")
        site.field(STORM_V_PER_KM)
        advice = advice_of_the_first_release(old, site, lambda data: data["actions"])
        follow(site, advice)
        held = advice_of_the_first_release(
            old, site, lambda data: opened(advice) <= {each["equipment"] for each in data["to_restore"]}
        )
        assert opened(advice)
        follow(site, advice)  # a second snapshot, which compaction keeps in place of the first
        provoke.compact_away(site, admin, [1])

        with new_daemon(EASY, settings) as new:
            group = f"{prefix}.advisor"
            new.wait_for(
                lambda: len(admin.describe_groups([group])[group]["members"]) == 2, "one group of both"
            )
            old.stop()
            new.wait_until("active")

            def quiet_until_restoration():
                site.field(0.05)
                time.sleep(0.4)
                return [event for event in site.advisories() if event["data"]["phase"] == "restore"]

            restore = new.wait_for(quiet_until_restoration, "advice to restore")[0]
        assert_one_chain(site.advisories())
    closing = {action["equipment"] for action in restore["data"]["actions"] if action["action"] == "close"}
    assert closing == opened(advice)
    assert restore["data"]["sequence"] > held["data"]["sequence"]
    assert restore["data"]["starting_state"]["closed"][0] is False  # the line that was out before the storm
