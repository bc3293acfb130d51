"""The outside programs that check deploy/. A test that lacks one is skipped, except in CI."""

import os
import shutil
import subprocess
from contextlib import contextmanager

import pytest

from tests.conftest import ROOT

DEPLOY = ROOT / "deploy"


def program(*names):
    found = next(filter(None, map(shutil.which, names)), None)
    if found is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{names[0]} is not installed")
    return found


def succeed(*command):
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


@contextmanager
def running(log, *command, environment=None):
    with log.open("wb") as output:
        process = subprocess.Popen(command, stdout=output, stderr=output, env=environment)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(30)
        finally:
            process.kill()
            print(f"--- {log.name}\n{log.read_text()[-2000:]}")
