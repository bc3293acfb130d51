"""Loads a grid from the files that a utility holds."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from adapters.cases.circuit import CircuitBuilder, Estimate
from adapters.cases.matpower import reader as matpower
from adapters.cases.matpower.gmd import read_circuit
from adapters.cases.matpower.syntax import read_tables
from adapters.cases.network import CaseNetwork
from adapters.cases.psse.circuit import build_circuit
from adapters.cases.psse.gic import read_gic
from adapters.cases.psse.layout import Raw
from adapters.cases.psse.network import build_network
from adapters.cases.psse.raw import read_raw
from adapters.cases.psse.rawx import read_rawx
from adapters.cases.report import CaseReport, Findings
from adapters.cases.review import review
from adapters.cases.stored_solution import with_swing_mvar
from adapters.limits import CASE_BYTES
from adapters.text import read_text
from optimizer.errors import DataError, FieldError, FormatError, InputError, combined
from optimizer.model.grid import Grid

_MATPOWER = re.compile(r"^[ \t]*+(?:function\b|\w++\.baseMVA\b)", re.IGNORECASE | re.MULTILINE)
_RAW = re.compile(r"\s*+(?:@!|[01][\s,/])")
_RAWX = re.compile(r'\s*+\{.*?"network"', re.IGNORECASE | re.DOTALL)
_GIC = re.compile(r"\s*+GICFILEVRSN", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Case:
    grid: Grid
    report: CaseReport
    estimates: tuple[Estimate, ...]


@dataclass(frozen=True, eq=False)
class Export:
    """The AC network of a case alone. Its grid has no DC circuit, and no coordinates."""

    grid: Grid
    numbered_by_order: bool  # the file has no circuit or machine ids, so parallels are counted from 1
    shunts_by_bus: bool  # the file gives only each bus's total of fixed shunts
    tables: frozenset[str] = frozenset()  # those of a MATPOWER file, which has no mark at its end


def load_case(path: Path | str, gic_file: Path | str | None = None, *, gic_only: bool = False) -> Case:
    """A MATPOWER case, or a PSS/E .raw or .rawx. With no `gic_file`, those take the like-named .gic.

    Raises a `DataError` that holds every fault found. With `gic_only`, a fault in an operating limit is only
    reported, and the grid is not fit for a plan.
    """
    path, findings, circuit = Path(path), Findings(gic_only), CircuitBuilder()
    text, files = read_text(path, limit_bytes=CASE_BYTES), [str(path)]
    with _gathering_faults(findings, files):
        if (kind := _format_of(text, path)) == "m":
            if gic_file:
                cause = f"a .gic file goes with a PSS/E .raw; {path} holds its own GIC tables"
                raise DataError(cause, file=str(gic_file))
            tables = read_tables(text, str(path), findings)
            network = read_circuit(tables, matpower.read_network(tables, str(path), findings), circuit)
        else:
            raw = _read_psse(text, str(path), kind, findings)
            try:
                files.append(str(gic_file or _gic_beside(path)))
                gic = read_gic(read_text(files[1], limit_bytes=CASE_BYTES), files[1], findings)
            except DataError:
                build_network(raw, findings)  # for its own faults
                raise
            psse = build_network(raw, findings, gic.repeated_branches())
            network = build_circuit(psse, gic, circuit, findings)
        grid = _grid(with_swing_mvar(network, findings), circuit, path, findings)
        review(grid, findings)
    notes = (notes.gathered() for notes in (findings.defaults, findings.suspect, findings.ignored))
    report = CaseReport(findings.format, tuple(files), findings.read, *notes)
    return Case(grid, report, tuple(circuit.estimates))


def read_export(text: str, path: Path) -> Export:
    """A case that an EMS saved. It needs no GIC data, but a .raw must show that it is whole."""
    findings = Findings()
    with _gathering_faults(findings, [str(path)]):
        if (kind := _format_of(text, path)) == "m":
            tables = read_tables(text, str(path), findings)
            network = matpower.read_network(tables, str(path), findings)
            by_order = not {"branch_sourceid", "gen_sourceid"} <= tables.keys()
            return Export(_grid(network, CircuitBuilder(), path, findings), by_order, True, frozenset(tables))
        raw = _read_psse(text, str(path), kind, findings)
        if not raw.is_whole:
            raise FormatError("the file ends before its last section; is it cut short?", file=str(path))
        network = build_network(raw, findings).network
        return Export(_grid(network, CircuitBuilder(), path, findings), False, raw.version == 30)


@contextmanager
def _gathering_faults(findings: Findings, files: list[str]) -> Iterator[None]:
    """Whatever stopped the reading is raised along with the faults that were found before it."""
    try:
        with np.errstate(all="ignore"):  # the grid refuses any value that is not finite
            yield
    except DataError as error:
        faults = (findings.faults | {str(fault): fault for fault in error.faults}).values()
        in_order = sorted(faults, key=lambda fault: (fault.file != files[0], fault.line or np.inf))
        raise combined(in_order) from None


def _grid(network: CaseNetwork, circuit: CircuitBuilder, path: Path, findings: Findings) -> Grid:
    if findings.faults:
        raise combined(list(findings.faults.values()))
    try:
        return network.to_grid(_name_and_suffix(path)[0], circuit)
    except DataError as error:
        raise combined(
            [FieldError(f.cause, file=str(path), equipment=f.equipment) for f in error.faults]
        ) from None
    except InputError as error:
        raise FieldError(str(error), file=str(path)) from None


def _format_of(text: str, path: Path) -> Literal["m", "raw", "rawx"]:
    """The content decides, and failing that the name."""
    suffix = _name_and_suffix(path)[1]
    if not text.strip():
        raise FormatError("the file is empty", file=str(path))
    if _GIC.match(text):
        cause = "is a .gic file; give the .raw file as the case, and this as its GIC file"
        raise FormatError(cause, file=str(path))
    if _RAW.match(text):
        return "raw"
    if _RAWX.match(text):
        return "rawx"
    if suffix == ".m" or _MATPOWER.search(text):
        return "m"
    if suffix in (".raw", ".rawx"):
        return "raw" if suffix == ".raw" else "rawx"
    raise FormatError(
        "is neither a MATPOWER case (.m) nor a PSS/E power flow file (.raw, .rawx)", file=str(path)
    )


def _read_psse(text: str, source: str, kind: str, findings: Findings) -> Raw:
    raw = (read_raw if kind == "raw" else read_rawx)(text, source, findings)
    findings.format = f"PSS/E .{kind} version {raw.version}"
    return raw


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
        raise DataError(
            f"a .raw file has no coordinates or DC resistances, and {cause} beside it; "
            "name its .gic file with --gic-file, or with grid.gic_file in the configuration",
            file=str(path),
        )
    return found[0]
