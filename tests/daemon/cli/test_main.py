import re
import subprocess
import sys
from importlib.metadata import version

import pytest

from daemon.cli.main import COMMANDS
from tests.conftest import ROOT
from tests.daemon.cli.command import assert_bad_input, stormswitch


def test_version():
    ran = stormswitch("--version")
    assert (ran.status, ran.out) == (0, f"stormswitch {version('stormswitch')}\n")


def test_help_lists_every_command():
    assert re.findall(r"^  ([a-z]+)  ", stormswitch("--help").out, re.MULTILINE) == list(COMMANDS)


def test_an_unknown_command_is_bad_input():
    assert_bad_input(stormswitch("plot"), "No such command 'plot'")


@pytest.mark.parametrize("command", COMMANDS)
def test_the_manual_has_every_option(command):
    ran = stormswitch(command, "--help")
    options = set(re.findall(r"^  (--[a-z-]+)", ran.out, re.MULTILINE))
    sections = re.split(r"^## ", (ROOT / "docs" / "commands.md").read_text(), flags=re.MULTILINE)
    section = "".join(text for text in sections if text.startswith((f"{command}\n", "Grids and fields\n")))
    assert ran.status == 0
    assert f"stormswitch {command}" in section
    assert options - set(re.findall(r"--[a-z-]+", section)) == set()


def test_help_loads_no_heavy_library():
    script = (
        "import atexit, sys; from daemon.cli.main import main;"
        "atexit.register(lambda: print(*sys.modules, file=sys.stderr)); main(['--help'])"
    )
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert {"typer", "kafka", "matplotlib", "pyomo", "scipy"} & set(ran.stderr.split()) == {"typer"}
