"""`stormswitch field` on one-second data, the fit to neutral meters, and a replay from a magnetometer."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from adapters.cases.load import load_case
from tests.optimizer.physics.test_meter_fit import metered, one_wrong_meter

ROOT = Path(__file__).parents[2]
CASE = ROOT / "daemon" / "examples" / "rts24_gmd.m"


def timed(*arguments):
    """The whole command's seconds, and what it printed."""
    started = time.perf_counter()
    command = [sys.executable, "-m", "daemon.cli.main", *map(str, arguments), "--json"]
    output = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
    return round(time.perf_counter() - started, 1), json.loads(output)


def conversion(folder: Path, days: int) -> dict:
    count, path = 86_400 * days, folder / "record.sec"
    times = np.datetime_as_string(np.datetime64("2024-05-01T00:00:00.000") + 1000 * np.arange(count))
    b_nt = np.array([21_000, -4000]) + np.random.default_rng(0).normal(0, 0.3, (count, 2)).cumsum(axis=0)
    with path.open("w") as file:
        file.write("DATE       TIME         DOY     TSTX      TSTY      TSTZ      TSTF   |\n")
        for stamp, (x, y) in zip(times.tolist(), b_nt.tolist(), strict=True):
            file.write(f"{stamp.replace('T', ' ')} 122   {x:10.2f}{y:10.2f}  45000.00  50000.00\n")
    seconds, result = timed("field", path, "--earth", "quebec")
    return {"days of one-second data": days, "rows": len(result["times"]), "seconds": seconds}


def meters(trials: int, magnitudes: bool) -> dict:
    sensitivity, started = metered(load_case(CASE).grid), time.perf_counter()
    fits = list(one_wrong_meter(sensitivity, trials, magnitudes))
    errors = np.abs([fit.v_per_km / 6 - 1 for fit in fits])
    return {
        "six meters, one wrong": "magnitudes" if magnitudes else "signed",
        "trials": trials,
        "within 15%": float((errors < 0.15).mean()),
        "median error": float(np.median(errors)),
        "in the 90% interval": float(np.mean([fit.low_v_per_km <= 6 <= fit.high_v_per_km for fit in fits])),
        "least planned V/km": min(fit.safe_v_per_km for fit in fits),
        "ms a fit": 1000 * (time.perf_counter() - started) / trials,
    }


def replay(data: Path, folder: Path, earth: str) -> dict:
    record = data / "magnetometer" / "frd20240510min.min"
    seconds, summary = timed("replay", CASE, record, "--earth", data / "earth" / earth, "--out", folder)
    return {
        "May 2024 replayed on": earth,
        "peak V/km": summary["peak_v_per_km"],
        "advisories": summary["advisories"],
        "seconds": seconds,
    }


def run(data: Path | None, quick: bool) -> list[dict]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rows = [conversion(folder, days) for days in ((1,) if quick else (1, 10))]
        rows += [meters(120 if quick else 1200, magnitudes) for magnitudes in (False, True)]
        if data is not None and not quick:
            rows.append(replay(data, folder, "earth_model_PT1.txt"))
    return rows
