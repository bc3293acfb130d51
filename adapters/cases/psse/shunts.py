"""The fixed and switched shunts of a .raw file."""

import numpy as np

from adapters.cases import conventions
from adapters.cases.psse.raw import Raw
from adapters.cases.table import Table
from optimizer.model.grid import Shunts

_BLOCKS = 8
_MOST_STEPS = 99  # in one block; PSS/E itself allows 9
_MOST_SETTINGS = 1000  # past this many combinations, blocks are taken in their order


def read_shunts(raw: Raw, bus_rows: dict[int, int]) -> Shunts:
    """Fixed shunts, then switched shunts, each in the file's order."""
    fixed, switched = raw.fixed_shunts, raw.switched_shunts
    number = np.r_[fixed.integers("I"), switched.integers("I")].tolist()
    taken = set(zip(number, fixed.texts("ID", "1"), strict=False))
    labels = fixed.texts("ID", "1") + [
        f"S{label}" if (bus, label) in taken else label
        for bus, label in zip(number[len(fixed) :], switched.texts("ID", "1"), strict=True)
    ]
    rating, stored = fixed.numbers("BL", 0.0), switched.numbers("BINIT", 0.0)
    available = switched.codes("STAT", 1, range(3)) > 0
    return Shunts(
        bus=np.concatenate([t.look_up(np.abs(t.integers("I")), bus_rows, "bus") for t in (fixed, switched)]),
        label=conventions.distinct_ids(number, labels),
        mvar=np.r_[
            np.where(fixed.codes("STATUS", 1, range(3)) > 0, rating, 0), np.where(available, stored, 0)
        ],
        switched=np.r_[np.zeros(len(fixed), dtype=bool), available],
        settings_mvar=(*map(conventions.on_or_off, rating.tolist()), *_settings(switched)),
    )


def _settings(table: Table) -> list[tuple[float, ...]]:
    blocks = range(1, _BLOCKS + 1)
    steps = np.column_stack([table.integers(f"N{n}", 0) for n in blocks])
    mvar = np.column_stack([table.numbers(f"B{n}", 0.0) for n in blocks])
    in_service = np.column_stack([table.numbers(f"S{n}", 1.0) != 0 for n in blocks])
    # The first block with no steps or no Mvar ends the list.
    steps = np.clip(steps, 0, _MOST_STEPS) * np.cumprod((steps > 0) & (mvar != 0), axis=1) * in_service
    any_order, stored = table.numbers("ADJM", 0.0) == 1, table.numbers("BINIT", 0.0).tolist()
    settings = []
    for row in range(len(table)):
        found = _combinations(steps[row].tolist(), mvar[row].tolist()) if any_order[row] else set()
        each = np.repeat(mvar[row], steps[row])
        found |= {*np.cumsum(each[each < 0]).round(6).tolist(), *np.cumsum(each[each > 0]).round(6).tolist()}
        settings.append(tuple(sorted(found | {0.0, stored[row]})))
    return settings


def _combinations(steps: list[int], mvar: list[float]) -> set[float]:
    sums = {0.0}
    for count, size in zip(steps, mvar, strict=True):
        sums = {round(total + n * size, 6) for total in sums for n in range(count + 1)}
        if len(sums) > _MOST_SETTINGS:
            return set()
    return sums
