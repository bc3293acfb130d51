"""How commands speak: results on standard output, everything else on standard error.

Names and reasons come from users' files, so nothing printed is ever read as markup or as a control code.
"""

import math
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rich.console import Console
from rich.text import Text

if TYPE_CHECKING:
    from rich.progress import Progress, ProgressColumn

_CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_PIPE_WIDTH = 200  # in a file or a pipe, a table's row stays on one line


def print_json(value: object) -> None:
    """One strict JSON document, in ASCII so that no terminal's encoding can spoil it. NaN becomes null."""
    from pydantic_core import to_json

    print(to_json(value, by_alias=True, ensure_ascii=True, inf_nan_mode="null").decode(), flush=True)


def say(text: str = "", style: str = "") -> None:
    _console().print(Text(_printable(text), style), soft_wrap=True)


def warn(text: str) -> None:
    print(_printable(text), file=sys.stderr, flush=True)


def number(value: float | None, digits: int = 1) -> str:
    if value is None or math.isnan(value):
        return "-"
    return f"{round(value, digits) + 0.0:,.{digits}f}"  # adding zero turns -0.0 into 0.0


def percent(share: float | None, digits: int = 0) -> str:
    return "-" if share is None or math.isnan(share) else f"{number(100 * share, digits)}%"


def print_table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A column whose name starts with ">" is aligned right. One with nothing in it is left out."""
    from rich import box
    from rich.table import Table

    cells = [[_printable(str(cell)).replace("\n", " ") for cell in row] for row in rows]
    shown = [place for place in range(len(columns)) if not cells or any(row[place] for row in cells)]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for place in shown:
        name = columns[place]
        # Only prose may wrap: an id or a figure broken across lines is easily misread.
        prose = any(" " in row[place] for row in cells)
        table.add_column(
            Text(_printable(name.removeprefix(">"))),
            justify="right" if name.startswith(">") else "left",
            min_width=None if prose else max((len(row[place]) for row in cells), default=0),
            overflow="fold",
        )
    for row in cells:
        table.add_row(*(Text(row[place]) for place in shown))
    say()
    if title:
        say(title, "bold")
    _console().print(table, crop=False)


@contextmanager
def progress(description: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """A bar on standard error when that is a terminal. Yields the function that moves it on."""
    from rich.progress import BarColumn, TaskProgressColumn

    with _bar(BarColumn(), TaskProgressColumn()) as bar:
        task = bar.add_task(_printable(description), total=total)
        yield lambda amount: bar.advance(task, amount)


@contextmanager
def countdown(description: str, seconds: float) -> Iterator[Callable[[str], None]]:
    """Like `progress`, for work with a time budget. Yields the function that changes its description."""
    from rich.progress import BarColumn, Task
    from rich.progress_bar import ProgressBar

    class BudgetColumn(BarColumn):
        def render(self, task: Task) -> ProgressBar:
            return ProgressBar(total=seconds, completed=task.elapsed or 0.0, width=24)

    with _bar(BudgetColumn()) as bar:
        task = bar.add_task(_printable(description))
        yield lambda text: bar.update(task, description=_printable(text))


def _bar(*columns: "ProgressColumn") -> "Progress":
    from rich.progress import Progress, TextColumn, TimeElapsedColumn

    return Progress(
        *(*columns, TimeElapsedColumn(), TextColumn("{task.description}", markup=False)),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
        disable=not sys.stderr.isatty(),
    )


def _console() -> Console:
    return Console(highlight=False, width=None if sys.stdout.isatty() else _PIPE_WIDTH)


def _printable(text: str) -> str:
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), text)
