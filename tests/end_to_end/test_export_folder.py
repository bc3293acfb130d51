"""With no SCADA bridge, the daemon takes its state from the cases that an EMS saves into a folder."""

import time

from tests.adapters.cases.samples import changed
from tests.end_to_end.daemons import opened
from tests.end_to_end.test_flow import is_closed

SETTLE_SECONDS = 0.5


def with_line_out(text, line):
    """The bundled case, with the first branch between the two buses of an id out of service."""
    ends = line.split(":")[1].split("-")
    rows = text[text.index("mpc.branch = [") :].splitlines()
    row = next(row for row in rows if row.split()[:2] == ends)
    cells = row.split()
    return changed(text, row, " ".join([*cells[:10], "0", *cells[11:]]))


def test_saved_cases_change_the_advice_and_outlast_a_restart(site, new_daemon, bundled_case, tmp_path):
    folder, case = tmp_path / "exports", bundled_case.read_text()
    folder.mkdir()
    (folder / "first.m").write_text(case)
    settings = {"ems": {"folder": str(folder), "poll_seconds": 0.1, "settle_seconds": SETTLE_SECONDS}}
    with new_daemon(settings) as daemon:
        daemon.wait_for(lambda: daemon.events("ems_file_taken"), "the first file to be taken")
        site.field(7.5)
        first = site.advisory(lambda data: data["state_quality"] == "live" and data["actions"])
        line = min(item for item in opened(first) if item.endswith(":1"))

        # The writer stalls for longer than the daemon waits for a file to settle.
        text = with_line_out(case, line)
        half = text.index("mpc.branch = [") + 400
        with (folder / "second.m").open("w") as file:
            file.write(text[:half])
            file.flush()
            time.sleep(4 * SETTLE_SECONDS)
            assert len(site.records("state")) == 1
            file.write(text[half:])
        second = site.advisory(lambda data: line not in opened({"data": data}), after=first)
        assert second["data"]["state_quality"] == "live"
        assert not is_closed(second["data"], line)
        assert len(site.records("state")) == 2

        refused = daemon.metric("ems_files_total", result="refused")
        (folder / "third.m").write_text(changed(case, "mpc.baseMVA = 100", "mpc.baseMVA = oops"))
        daemon.wait_for(lambda: daemon.metric("ems_healthy") == 0, "the bad file to be refused")
        assert daemon.metric("ems_files_total", result="refused") == refused + 1
        warned = site.advisory(lambda data: any("third.m" in text for text in data["warnings"]), after=second)
        assert not is_closed(warned["data"], line)
        assert daemon.stop() == 0

    # This instance has no folder, so only the topic can tell it of the outage.
    with new_daemon() as restarted:
        restarted.wait_until("active")
        site.field(9)
        after = site.advisory(
            lambda data: data["inputs"]["field"] != warned["data"]["inputs"]["field"], after=warned
        )
        row = [branch["id"] for branch in after["data"]["operating_point"]["branches"]].index(line)
        assert (after["data"]["state_quality"], after["data"]["starting_state"]["closed"][row]) == (
            "live",
            False,
        )
