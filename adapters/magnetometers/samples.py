"""A magnetometer record as every reader gives it, and the columns that they build it from."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from adapters.storms import cells
from optimizer.errors import DataError
from optimizer.model.arrays import Floats

PAIRS_NEEDED = "X and Y, or H and D, are needed"

_STRONGEST_NT = 80_000  # the earth's field is under 70,000 nT; 88888 and 99999 are IAGA's fillers
_NINES, _NEAR_NT = (9999.0, 9999.9, 9999.99), 30.0
# No storm takes a field this strong to one small value in both elements, such as a logger's 0 or -999.
_SURELY_ABSOLUTE_NT, _DROPOUT_NT = 5000, 1000

RowError = Callable[[int, str], DataError]
"""Makes the error for a row, given its cause."""


@dataclass(frozen=True, eq=False)
class MagneticRecord:
    seconds: Floats  # since 1970
    b_nt: Floats  # row by (north, east); NaN where missing
    station: str = ""
    notes: tuple[str, ...] = ()


def without_fillers(pairs: Floats) -> Floats:
    """Rows of two elements, with NaN in each row that holds a stand-in for no data."""
    pairs = np.where(np.abs(pairs) < _STRONGEST_NT, pairs, np.nan)
    for values in pairs.T:
        nines = np.isin(np.abs(values), _NINES)
        for filler in np.unique(values[nines]):
            # At some observatories the field itself passes through these values.
            if not (np.abs(values[~nines] - filler) < _NEAR_NT).any():
                values[values == filler] = np.nan
    pairs[np.isnan(pairs).any(axis=1)] = np.nan
    size = np.abs(pairs).max(axis=1)
    alike = (pairs[:, 0] == pairs[:, 1]) & (size < _DROPOUT_NT)
    if (size > _SURELY_ABSOLUTE_NT).sum() > (size[~alike] <= _SURELY_ABSOLUTE_NT).sum():
        pairs[alike] = np.nan
    return pairs


def clocks(seconds: Floats) -> list[str]:
    """RFC 3339 times, with milliseconds only if some need them."""
    milliseconds = np.round(seconds * 1000).astype(np.int64)
    stamps, has_fraction = milliseconds.astype("datetime64[ms]"), (milliseconds % 1000).any()
    texts: list[str] = np.datetime_as_string(stamps, "ms" if has_fraction else "s", "UTC").tolist()
    return texts


def clock(seconds: float) -> str:
    return clocks(np.array([seconds]))[0]


def make_record(
    seconds: Floats, elements: Mapping[str, Floats], fault: RowError, station: str = "", decbas_min: float = 0
) -> MagneticRecord:
    """`elements` is a pair that `horizontal_pair` chooses. D and its baseline are in minutes of arc."""
    first, second = without_fillers(np.column_stack(list(elements.values()))).T
    notes = []
    if "D" in elements:
        declination = np.radians((second + decbas_min) / 60)
        first, second = first * np.cos(declination), first * np.sin(declination)
    elif "E" in elements:
        # H and E are along and across the baseline declination.
        turned = (first + 1j * second) * np.exp(1j * np.radians(decbas_min / 60))
        first, second = turned.real, turned.imag
        notes += [] if decbas_min else ["H and E are taken as north and east: no declination is given"]
    b_nt = np.column_stack([first, second])
    if seconds[0] > seconds[-1] and (np.diff(seconds) < 0).all():
        seconds, b_nt = seconds[::-1], b_nt[::-1]
        notes.append("the rows run newest first, and were turned")
    if (stalled := np.diff(seconds) <= 0).any():
        row, advice = int(stalled.argmax()) + 1, "the times must rise, with their seconds, for one station"
        raise fault(row, f"{clock(seconds[row])} is not after the row before; {advice}")
    return MagneticRecord(seconds, b_nt, station, tuple(notes))


def horizontal_pair(letters: Sequence[str]) -> str | None:
    """The two elements from which the horizontal field can be had."""
    return next((pair for pair in ("XY", "HD", "HE") if set(pair) <= set(letters)), None)


def numbers(texts: Sequence[str], fault: RowError, mark: str = ".") -> Floats:
    if mark == "." and "_" not in "".join(texts):  # Python would read 1_0 as 10
        with suppress(ValueError):
            return np.array(texts, dtype=float)
    return _one_by_one(texts, lambda text: cells.number(text, mark), fault)


def times(texts: Sequence[str], fault: RowError) -> Floats:
    """Seconds since 1970. A time with no zone is UTC."""
    with suppress(ValueError):
        return cells.plain_times(texts)
    return _one_by_one(texts, lambda text: cells.moment(text).timestamp(), fault)


def _one_by_one(texts: Sequence[str], read: Callable[[str], float], fault: RowError) -> Floats:
    values = np.empty(len(texts))
    for row, text in enumerate(texts):
        try:
            values[row] = read(text)
        except ValueError as error:
            raise fault(row, str(error)) from None
    return values
