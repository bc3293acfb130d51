"""A magnetometer record as every reader gives it, and the columns that they build it from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from adapters.storms import cells
from optimizer.errors import InputError
from optimizer.model.arrays import Floats

_STRONGEST_NT = 80_000  # the earth's field is under 70,000 nT; 88888 and 99999 are IAGA's fillers
_NINES, _NEAR_NT = (9999.0, 9999.9, 9999.99), 30.0
# No storm takes a field this strong to one small value in both elements, such as a logger's 0 or -999.
_SURELY_ABSOLUTE_NT, _DROPOUT_NT = 5000, 1000

RowPlace = Callable[[int], str]
"""Names a row's place in its file, such as "a.csv, line 3"."""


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
    stamps = milliseconds.astype("datetime64[ms]")
    texts: list[str] = np.datetime_as_string(
        stamps, "ms" if (milliseconds % 1000).any() else "s", "UTC"
    ).tolist()
    return texts


def clock(seconds: float) -> str:
    return clocks(np.array([seconds]))[0]


def make_record(
    seconds: Floats,
    elements: Mapping[str, Floats],
    place: RowPlace,
    *,
    station: str = "",
    baseline_arcmin: float = 0,
) -> MagneticRecord:
    """`elements` holds one of the pairs that `horizontal_pair` chooses. D is in minutes of arc."""
    first, second = without_fillers(np.column_stack(list(elements.values()))).T
    notes = []
    if "D" in elements:
        declination = np.radians((second + baseline_arcmin) / 60)
        first, second = first * np.cos(declination), first * np.sin(declination)
    elif "E" in elements:
        # H and E are along and across the baseline declination.
        turned = (first + 1j * second) * np.exp(1j * np.radians(baseline_arcmin / 60))
        first, second = turned.real, turned.imag
        notes += [] if baseline_arcmin else ["H and E are taken as north and east: no declination is given"]
    b_nt = np.column_stack([first, second])
    if seconds[0] > seconds[-1] and (np.diff(seconds) < 0).all():
        return MagneticRecord(
            seconds[::-1], b_nt[::-1], station, (*notes, "the rows run newest first, and were turned")
        )
    if (stalled := np.diff(seconds) <= 0).any():
        row = int(stalled.argmax()) + 1
        raise InputError(
            f"{place(row)}: {clock(seconds[row])} is not after the row before; the times must rise, "
            "with their seconds, for one station"
        )
    return MagneticRecord(seconds, b_nt, station, tuple(notes))


def horizontal_pair(letters: Sequence[str]) -> str | None:
    """The two elements from which the horizontal field can be had."""
    return next((pair for pair in ("XY", "HD", "HE") if set(pair) <= set(letters)), None)


def numbers(texts: Sequence[str], place: RowPlace, mark: str = ".") -> Floats:
    if mark == "." and "_" not in "".join(texts):
        try:
            return np.array(texts, dtype=float)
        except ValueError:
            pass
    return _one_by_one(texts, lambda text: cells.number(text, mark), place)


def times(texts: Sequence[str], place: RowPlace) -> Floats:
    """Seconds since 1970. A time with no zone is UTC."""
    plain = [text.removesuffix("Z").removesuffix("+00:00") for text in texts]
    # NumPy is quick but lax, so it gets only whole times with no zone.
    if all(len(text) >= 19 and text[16] == ":" and not text[19:].lstrip(".0123456789") for text in plain):
        try:
            stamps = np.array(plain, dtype="datetime64[us]")
            if np.datetime64("1800") <= stamps.min() and stamps.max() < np.datetime64("3000"):
                return np.asarray(stamps.astype(np.int64) / 1e6)
        except ValueError:
            pass
    return _one_by_one(texts, lambda text: cells.moment(text).timestamp(), place)


def _one_by_one(texts: Sequence[str], read: Callable[[str], float], place: RowPlace) -> Floats:
    values = np.empty(len(texts))
    for row, text in enumerate(texts):
        try:
            values[row] = read(text)
        except ValueError as error:
            raise InputError(f"{place(row)}: {error}") from None
    return values
