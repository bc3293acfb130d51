"""Runs `stormswitch` in this process, as the console script does."""

import io
import json
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass

import pytest

from daemon.cli.main import main


@dataclass(frozen=True)
class Ran:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


def stormswitch(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit) as ending:
        main([str(argument) for argument in arguments])
    return Ran(ending.value.code, out.getvalue(), err.getvalue())


def assert_bad_input(ran, cause):
    assert (ran.status, ran.out) == (2, "")
    assert cause in ran.err.splitlines()[-1]
