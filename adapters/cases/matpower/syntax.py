"""Reads the literal assignments of a MATPOWER file. Anything else is code: never run, never skipped."""

import re
from collections.abc import Iterator

from adapters.cases.report import Findings
from adapters.cases.table import Table, numbered_lines
from adapters.limits import CASE_TABLES
from optimizer.errors import FormatError

# A quote before a letter is an apostrophe, which MATLAB would want doubled, and people forget to.
_STRING = r"""'(?:[^']|''|(?<=\w)'(?=\w|\ \w[\w\ ]*+'(?!\w)))*+'|"(?:[^"]|"")*+\""""
_TOKEN = re.compile(rf"""{_STRING}|[%#].*|\.\.\..*|(?:[^\s,;'"%#=\[\]{{}}.]|\.(?!\.\.))++|[^\s,]""")
# Most lines are one row of numbers and simple names, which need no tokens.
_PLAIN_ROW = re.compile(
    r"""(?!.*\.\.\.)((?:[^'"%#=\[\]{},;]++|'[^']*+'(?!['\w]|\ \w[\w\ ]*+'(?!\w)))*+)[;\s]*+"""
)
_PLAIN_CELL = re.compile(r"'[^']*+'|[^\s']++")
_DECIMAL_COMMA = re.compile(r"(?<![^\s\[{])[-+]?\d++,\d++(?:[eE][-+]?\d++)?(?![^\s;\]}])")
_SPACED_NUMBERS = re.compile(r"\d\s++[-+]?\d")
_FIELD = re.compile(r"[A-Za-z]\w*+\.([A-Za-z][\w.]*+)")
_LITERAL = re.compile(rf"{_STRING}|[-+]?[\w.]++(?:(?<=[eE])[-+]\d++)?")
_FUNCTION = re.compile(r"\s*+function\b[^=;%#]*+=?[^=;%#]*+;?\s*+(?:[%#].*)?", re.IGNORECASE)
_CLOSER = {"[": "]", "{": "}"}
_COLUMN_NAMES = "%column_names%"

Lines = Iterator[tuple[int, str]]


def read_tables(text: str, source: str, findings: Findings) -> dict[str, Table]:
    """Each `mpc.name = ...` by its name in lower case. A scalar is a table of one cell."""
    tables: dict[str, Table] = {}
    columns: list[str] = []
    lines = _outside_block_comments(text, source)
    for number, line in lines:
        if line.lstrip().lower().startswith(_COLUMN_NAMES):
            columns = line.lower().replace(",", " ").split(_COLUMN_NAMES, 1)[1].split()
        if _FUNCTION.fullmatch(line):
            continue
        tokens, follows_table = _tokens(line), False
        while tokens := _after_semicolons(tokens):
            if len(tokens) < 3 or tokens[1] != "=" or not (target := _FIELD.fullmatch(tokens[0])):
                stray = follows_table and _LITERAL.fullmatch(tokens[0])
                harmless = stray or tokens[0].lower() in ("end", "endfunction")
                if harmless and not _after_semicolons(tokens[1:]):
                    break
                raise _code(source, number, line)
            table = Table(source, f"mpc.{target[1]}", findings, columns)
            if target[1].lower() in tables:
                findings.suspect.add(
                    "the table is set more than once; as in MATLAB, the last counts", table.name
                )
            if len(tables) == CASE_TABLES:
                raise FormatError(
                    f"there are more than the limit of {CASE_TABLES} tables", file=source, line=number
                )
            tables[target[1].lower()], columns = table, []
            if follows_table := tokens[2] in _CLOSER:
                number, line, tokens = _read_rows(table, tokens[2:], number, line, lines)
            elif _LITERAL.fullmatch(tokens[2]) and tokens[3:4] in ([], [";"]):
                table.append([_unquoted(tokens[2])], number)
                tokens = tokens[3:]
            else:
                raise _code(source, number, line)
    return tables


def _outside_block_comments(text: str, source: str) -> Lines:
    opened: list[int] = []
    for number, line in numbered_lines(text, source):
        mark = line.strip()
        if mark == "%{":
            opened.append(number)
        elif mark == "%}" and opened:
            opened.pop()
        elif mark and not opened:
            yield number, line
    if opened:
        raise FormatError("the block comment that starts here never ends", file=source, line=opened[0])


def _tokens(line: str) -> list[str]:
    tokens: list[str] = _TOKEN.findall(line)
    return tokens[:-1] if tokens and tokens[-1][0] in "%#" else tokens


def _after_semicolons(tokens: list[str]) -> list[str]:
    return next((tokens[at:] for at, token in enumerate(tokens) if token != ";"), [])


def _read_rows(
    table: Table, tokens: list[str], number: int, line: str, lines: Lines
) -> tuple[int, str, list[str]]:
    """Fills the table from its opening bracket on. Returns its closing line, and the tokens left there."""
    first, closer, tokens = number, _CLOSER[tokens[0]], tokens[1:]
    row: list[str] = []
    while True:
        if "," in line:
            _refuse_decimal_commas(table, number, line)
        continues = bool(tokens) and tokens[-1].startswith("...")
        for at, token in enumerate(tokens[:-1] if continues else [*tokens, ";"]):
            if token in (";", closer):
                if row:
                    table.append(row, number)
                row = []
                if token == closer:
                    return number, line, tokens[at + 1 :]
            elif token == "=":
                raise FormatError(f"{table.name} has no closing {closer}", file=table.source, line=first)
            elif token in ("[", "]", "{", "}", "'", '"'):
                raise FormatError(f"unexpected {token}", file=table.source, line=number, section=table.name)
            else:
                row.append(_unquoted(token))
        for number, line in lines:
            if row or not (plain := _PLAIN_ROW.fullmatch(line)):
                break
            texts = [text.strip("'") for text in _PLAIN_CELL.findall(plain[1])] if "'" in line else None
            if cells := texts or plain[1].split():
                table.append(cells, number)
        else:
            cause = f"{table.name} has no closing {closer}; is the file cut short?"
            raise FormatError(cause, file=table.source, line=first)
        tokens = _tokens(line)


def _refuse_decimal_commas(table: Table, number: int, line: str) -> None:
    bare = re.sub(rf"{_STRING}|%.*", "", line)
    if (found := _DECIMAL_COMMA.search(bare)) and _SPACED_NUMBERS.search(bare):
        cause = f"{found[0][:40]} has a decimal comma"
        raise FormatError(cause, file=table.source, line=number, section=table.name)


def _unquoted(token: str) -> str:
    quote = token[0]
    return token[1:-1].replace(quote * 2, quote) if quote in "'\"" else token


def _code(source: str, number: int, line: str) -> FormatError:
    return FormatError(
        f"{line.strip()[:60]!r} is MATLAB code, not plain data. Code may change the "
        "case's values and is never run here: load the case in MATPOWER and write it out with savecase",
        file=source,
        line=number,
    )
