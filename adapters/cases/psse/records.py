"""PSS/E's free format: fields part at commas or spaces, a slash starts a comment, and 0 ends a section."""

import re
from collections.abc import Callable, Iterator

from adapters.cases.report import Findings
from adapters.cases.table import Table, numbered_lines
from optimizer.errors import FormatError

# A name ends at the first quote that a separator follows, so 'O'DONNELL' is one name. Where commas separate
# the fields, a space is not enough, so 'MASONS' MILL' and 'KINGS', EAST' are one name each too.
_NAME = r""".*?(?='(?![^\s,/;]))"""
_NAME_BETWEEN_COMMAS = r"""[^,]{0,60}?(?:', ?[^\W\d][^,']{0,40}+)?(?='\s*+(?:[,/]|$))"""
_SPACED, _WITH_COMMAS = (
    re.compile(rf"""\s*+(?=\S)(?:'({name})'|"(.*?)"(?![^\s,/;])|(/.*)|(['";].*)|([^\s,/;]*+))\s*+,?""")
    for name in (_NAME, f"{_NAME_BETWEEN_COMMAS}|{_NAME}")
)
_STARTS_WITH_COMMA = re.compile(r"""\s*+(?:'[^']*+'|[^\s,]*+)\s*+,""")
_PLAIN = re.compile(r"""(?:\s*+(?:'[^',]*+'|[^\s,'"/;]*+)\s*+(?:,|$))++""")  # splitting at commas is enough
_MOST_TOO_WIDE = 3  # after this many such records in a row, the file has lost its place

Line = tuple[int, list[str]]


def ends_section(cells: list[str]) -> bool:
    return cells in (["Q"], ["q"]) or (cells[0] == "0" and (len(cells) == 1 or cells[1][:1].isalpha()))


class Records:
    """A cursor over the lines of a .raw or .gic file. It passes over those that hold no field."""

    def __init__(self, text: str, source: str, findings: Findings) -> None:
        self.source, self.findings = source, findings
        self._lines: list[tuple[int, str]] = []
        self._empty: dict[int, bool] = {}  # the lines with no field, and whether each has commas
        for number, line in numbered_lines(text, source):
            start = line.lstrip(" \t,")[:2].strip()
            if not start or start[0] == "/":
                self._empty[number] = line.lstrip().startswith(",")
            elif start != "@!":
                self._lines.append((number, line))
        self._at = 0
        self.ran_out = False  # the file ended where a section that it may leave out would start
        if not self._lines:
            raise FormatError("the file is empty", file=source)

    def peek(self) -> tuple[int, str]:
        return self._lines[self._at] if self._at < len(self._lines) else (0, "")

    def skip(self) -> None:
        self._at += 1

    def fault(self, cause: str) -> FormatError:
        """About the line that was last taken."""
        return FormatError(cause, file=self.source, line=self._lines[self._at - 1][0])

    def take(self, section: str) -> Line:
        if self._at >= len(self._lines):
            cause = f"the file ends inside its {section} data; is it cut short?"
            raise FormatError(cause, file=self.source, line=self._lines[-1][0])
        number, line = self._lines[self._at]
        self._at += 1
        if _PLAIN.fullmatch(line):
            cells = [cell.strip(" \t'").strip() for cell in line.split(",")]
        else:
            cells = self._split(line)
        while len(cells) > 1 and not cells[-1]:
            cells.pop()
        return number, cells or [""]

    def _split(self, line: str) -> list[str]:
        cells = []
        pattern = _WITH_COMMAS if _STARTS_WITH_COMMA.match(line) else _SPACED
        for single, double, comment, wrong, bare in pattern.findall(line):
            if wrong.startswith(";"):
                raise self.fault(
                    "fields are separated by semicolons; use commas or spaces, and decimal points"
                )
            if wrong:
                self.findings.add_fault(self.fault(f"the quote that starts {wrong[:30]!r} is never closed"))
            elif not comment:
                cells.append(bare or (single or double).strip())
        return cells

    def take_rest(self, section: str, count: int, starts_record: Callable[[list[str]], bool]) -> list[Line]:
        """A record's further lines. One with no field is all defaults, if the record needs it."""
        last = self._lines[self._at - 1][0]
        taken: list[Line] = []
        empty: list[int] = []
        while len(taken) < count:
            number, cells = self.take(section)
            empty += [line for line in range(last + 1, number) if line in self._empty]
            if len(taken) + len(empty) >= count and (ends_section(cells) or starts_record(cells)):
                self._at -= 1
                commas_first = sorted(empty, key=lambda line: (not self._empty[line], -line))
                return sorted(taken + [(line, [""]) for line in commas_first[: count - len(taken)]])
            taken.append((number, cells))
            last = number
        return taken

    def section(self, name: str, *, optional: bool = False) -> Iterator[Line]:
        """The first line of each record. Q ends every section; so may the file's end, if it is optional."""
        if optional and self._at >= len(self._lines):
            self.ran_out = True
            return
        while True:
            number, cells = self.take(name)
            if ends_section(cells):
                self._at -= cells[0] != "0"
                return
            yield number, cells

    def fill(self, table: Table, *, widest: int = 0, optional: bool = False) -> Table:
        """Reads a section of one-line records, each of at most `widest` fields."""
        too_wide = 0
        for number, cells in self.section(table.name.removesuffix(" data"), optional=optional):
            table.append(cells, number)
            too_wide = too_wide + 1 if 0 < widest < len(cells) else 0
            if too_wide:
                cause = (
                    f"the record has {len(cells)} fields where {widest} is the most; look for decimal "
                    "commas, a name without quotes, or a missing end of section"
                )
                fault = table.fault(len(table) - 1, cause, kind=FormatError)
                if too_wide == _MOST_TOO_WIDE:
                    raise fault
                self.findings.add_fault(fault)
        return table

    def pass_over(self, name: str, *, optional: bool = False) -> int:
        """Returns the number of lines in the section."""
        return sum(1 for _ in self.section(name, optional=optional))
