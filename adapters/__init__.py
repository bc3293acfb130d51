"""The outside world's formats and transports.

The names in `__all__` are the package's public Python interface. Everything else may change between releases.
"""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from optimizer.model.grid import Grid

__all__ = ["load_grid"]


def load_grid(path: str | PathLike[str], gic_file: str | PathLike[str] | None = None) -> "Grid":
    """A MATPOWER case with GIC tables, or a PSS/E `.raw` with its `.gic`."""
    from adapters.cases.load import load_case  # on first use: the readers load SciPy

    return load_case(Path(path), None if gic_file is None else Path(gic_file)).grid
