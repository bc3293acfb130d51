"""The tutorial's commands, as they are printed."""

import json
import os
import re
import shutil
import signal
import subprocess
import sysconfig
from contextlib import suppress

from tests.conftest import ROOT
from tests.end_to_end.daemons import clean_environment
from tests.waiting import free_port


def test_the_tutorial_leads_to_a_playbook_and_an_advisory(tmp_path, broker, prefix):
    text = (ROOT / "docs" / "tutorial.md").read_text()
    script = "".join(re.findall(r"```sh\n(.*?)```", text, flags=re.DOTALL)) + "wait $!\n"
    ours = {
        "localhost:9092": broker,
        "stormswitch-trial": prefix,
        "127.0.0.1:9464": f"127.0.0.1:{free_port()}",
    }
    for theirs, replacement in ours.items():
        script = script.replace(theirs, replacement)
    for suffix in ("raw", "gic"):
        shutil.copy(ROOT / "tests" / "faults" / f"alder.{suffix}", tmp_path / f"grid.{suffix}")
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    with (
        (tmp_path / "output").open("w") as output,
        subprocess.Popen(
            ["bash", "-euc", script],
            cwd=tmp_path,
            env=clean_environment(PATH=path, no_proxy="127.0.0.1"),
            stdout=output,
            stderr=output,
            start_new_session=True,
        ) as shell,
    ):
        try:
            status = shell.wait(300)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
    printed = (tmp_path / "output").read_text()
    assert status == 0, printed
    gic_shown = re.search(r"```text\n(.*?)```", text, flags=re.DOTALL)[1]
    assert " ".join(gic_shown.split()) in " ".join(printed.split())
    assert "G4: up to" in (tmp_path / "playbook" / "playbook.html").read_text()
    advice = json.loads((tmp_path / "advisory.json").read_text())["data"]
    assert (advice["phase"], advice["status"], advice["state_quality"]) == ("act", "plan", "live")
