"""Loads a grid from the files that a utility holds."""

from dataclasses import dataclass
from pathlib import Path

from adapters.cases.matpower.reader import read_matpower
from adapters.cases.report import CaseReport, Findings
from adapters.limits import CASE_BYTES
from adapters.text import read_text
from optimizer.model.grid import Grid


@dataclass(frozen=True, eq=False)
class Case:
    grid: Grid
    report: CaseReport


def load_case(path: Path | str, gic_file: Path | str | None = None) -> Case:
    findings = Findings()
    grid = read_matpower(read_text(path, limit_bytes=CASE_BYTES), str(path), Path(path).stem, findings)
    return Case(
        grid,
        CaseReport(
            findings.format,
            (str(path),),
            findings.read,
            findings.defaults.gathered(),
            findings.suspect.gathered(),
        ),
    )
