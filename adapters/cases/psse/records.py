"""PSS/E's free format: fields part at commas or spaces, a slash starts a comment, and 0 ends a section."""

import re
from collections.abc import Iterator

from adapters.cases.table import Table, numbered_lines
from optimizer.errors import InputError

# A name ends at the first quote that a separator follows, so 'O'DONNELL' is one name.
_FIELD = re.compile(
    r"""\s*+(?=\S)(?:'(.*?)'(?![^\s,/;])|"(.*?)"(?![^\s,/;])|(/.*)|(['";].*)|([^\s,/;]*+))\s*+,?"""
)

Record = tuple[int, list[str]]


class Records:
    """A cursor over the lines of a .raw or .gic file."""

    def __init__(self, text: str, source: str) -> None:
        self.source = source
        self._lines = [
            (number, line)
            for number, line in numbered_lines(text, source)
            if (start := line.lstrip(" \t,")[:2].strip()) and start[0] != "/" and start != "@!"
        ]
        self._at = 0
        if not self._lines:
            raise InputError(f"{source}: the file is empty")

    def peek(self) -> str:
        return self._lines[self._at][1] if self._at < len(self._lines) else ""

    def skip(self) -> None:
        self._at += 1

    def fault(self, cause: str) -> InputError:
        """About the line that was last taken."""
        return InputError(f"{self.source}, line {self._lines[self._at - 1][0]}: {cause}")

    def take(self, section: str) -> Record:
        if self._at >= len(self._lines):
            raise InputError(f"{self.source}: the file ends inside its {section} data; is it cut short?")
        number, line = self._lines[self._at]
        self._at += 1
        cells = []
        for single, double, comment, wrong, bare in _FIELD.findall(line):
            if wrong.startswith(";"):
                raise self.fault(
                    "fields are separated by semicolons; use commas or spaces, and decimal points"
                )
            if wrong:
                raise self.fault(f"the quote that starts {wrong[:30]!r} is never closed")
            if not comment:
                cells.append(bare or (single or double).strip())
        while len(cells) > 1 and not cells[-1]:
            cells.pop()
        return number, cells or [""]

    def section(self, name: str, *, optional: bool = False) -> Iterator[Record]:
        """The first line of each record. Q ends every section; so may the file's end, if it is optional."""
        if optional and not self.peek():
            return
        while True:
            number, cells = self.take(name)
            if cells in (["Q"], ["q"]):
                self._at -= 1
                return
            if cells[0] == "0" and (len(cells) == 1 or cells[1][:1].isalpha()):
                return
            yield number, cells

    def table(self, name: str, columns: str, *, widest: int = 0, optional: bool = False) -> Table:
        """A section of one-line records, each of at most `widest` fields."""
        table = Table(self.source, f"{name} data", columns.split())
        for number, cells in self.section(name, optional=optional):
            table.append(cells, number)
            if 0 < widest < len(cells):
                raise table.fault(
                    -1,
                    f"the record has {len(cells)} fields where {widest} is the most; look for decimal "
                    "commas, a name without quotes, or a missing end of section",
                )
        return table
