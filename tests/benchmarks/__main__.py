"""Run the benchmarks, print their tables, and write them as JSON. Keep the machine otherwise idle."""

import argparse
import json
import os
import platform
from itertools import groupby
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table

from tests.benchmarks import (
    advice,
    apache_kafka,
    inputs,
    measurements,
    real_time,
    replay,
    service,
    solver,
    speed,
)

PARTS = {
    "advice": advice.run,
    "speed": speed.run,
    "solver": solver.run,
    "inputs": inputs.run,
    "service": service.run,
    "kafka": apache_kafka.run,
    "replay": replay.run,
    "real_time": real_time.run,
    "measurements": measurements.run,
    "baseline": solver.run_against_baseline,
}


def shown(value):
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    return "-" if value is None else str(value)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument(
        "--data", type=Path, default=solver.ROOT.parent / "shared" / "data", help="public test data"
    )
    parser.add_argument("--out", type=Path, default=solver.ROOT / "results" / "bench.json")
    parser.add_argument("--quick", action="store_true", help="a few small cases, to see that it all runs")
    options = parser.parse_args()
    console, data = (
        Console(width=220, markup=False),
        options.data.resolve() if options.data.is_dir() else None,
    )
    if data is None:
        console.print(f"There is no public test data at {options.data}, so only the bundled grid is run.")
    results = {
        "machine": {
            "cores": os.cpu_count(),
            "processor": platform.machine(),
            "python": platform.python_version(),
        }
    }
    options.out.parent.mkdir(parents=True, exist_ok=True)
    for part in options.only:
        results[part] = PARTS[part](data, options.quick)
        options.out.write_text(json.dumps(results, indent=1))
        for columns, rows in groupby(results[part], key=tuple):
            table = Table(*columns, box=box.SIMPLE_HEAD)
            for row in rows:
                table.add_row(*map(shown, row.values()))
            console.print(table)


if __name__ == "__main__":
    main()
