"""Loads a grid from the files that a utility holds."""

import re
from dataclasses import dataclass
from pathlib import Path

from adapters.cases.matpower.reader import read_matpower
from adapters.cases.psse.gic import read_gic
from adapters.cases.psse.raw import read_raw
from adapters.cases.psse.reader import build_grid
from adapters.cases.report import CaseReport, Findings
from adapters.cases.review import review
from adapters.limits import CASE_BYTES
from adapters.text import read_text
from optimizer.errors import InputError
from optimizer.model.grid import Grid

_MATPOWER = re.compile(r"^[ \t]*+(?:function\b|\w++\.baseMVA\b)", re.IGNORECASE | re.MULTILINE)
_RAW = re.compile(r"\s*+(?:@!|[01][\s,])")
_GIC = re.compile(r"\s*+GICFILEVRSN", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Case:
    grid: Grid
    report: CaseReport


def load_case(path: Path | str, gic_file: Path | str | None = None) -> Case:
    """A MATPOWER case, or a PSS/E .raw. With no `gic_file`, a .raw takes the like-named .gic."""
    path, findings = Path(path), Findings()
    text, (name, suffix) = read_text(path, limit_bytes=CASE_BYTES), _name_and_suffix(path)
    files = [path]
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    if _GIC.match(text):
        raise InputError(f"{path}: is a .gic file; give the .raw file as the case, and this as its GIC file")
    if _RAW.match(text) or (suffix == ".raw" and not _MATPOWER.search(text)):
        raw = read_raw(text, str(path))
        files.append(Path(gic_file) if gic_file else _gic_beside(path))
        grid = build_grid(
            raw, read_gic(read_text(files[1], limit_bytes=CASE_BYTES), str(files[1])), name, findings
        )
    elif suffix == ".m" or _MATPOWER.search(text):
        if gic_file:
            raise InputError(
                f"{gic_file}: a .gic file goes with a PSS/E .raw; {path} holds its own GIC tables"
            )
        grid = read_matpower(text, str(path), name, findings)
    else:
        raise InputError(f"{path}: is neither a MATPOWER case (.m) nor a PSS/E power flow file (.raw)")
    review(grid, findings)
    notes = findings.defaults.gathered(), findings.suspect.gathered()
    return Case(grid, CaseReport(findings.format, tuple(map(str, files)), findings.read, *notes))


def _name_and_suffix(path: Path) -> tuple[str, str]:
    inner = Path(path.stem) if path.suffix.lower() == ".gz" else path
    return inner.stem, inner.suffix.lower()


def _gic_beside(path: Path) -> Path:
    name = _name_and_suffix(path)[0]
    wanted = (f"{name.lower()}.gic", f"{name.lower()}.gic.gz")
    try:
        found = sorted(other for other in path.parent.iterdir() if other.name.lower() in wanted)
    except OSError:
        found = []
    if len(found) != 1:
        cause = f"both {found[0].name} and {found[1].name} are" if found else f"no {name}.gic is"
        raise InputError(
            f"{path}: a .raw file has no coordinates or DC resistances, and {cause} beside it; "
            "name its .gic file with --gic-file, or with grid.gic_file in the configuration"
        )
    return found[0]
