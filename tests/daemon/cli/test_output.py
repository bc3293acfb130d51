import io
import json
import math

import pytest

from daemon.cli.output import countdown, number, percent, print_json, print_table, progress, say, warn

HOSTILE = "[/bold][red]T1:fire:\x1b[2J\r"
SHOWN = "[/bold][red]T1:fire:\\x1b[2J\\r"


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_users_text_stays_text(capsys):
    say(HOSTILE)
    warn(HOSTILE)
    print_table(HOSTILE, [HOSTILE], [[HOSTILE]])
    out, err = capsys.readouterr()
    assert (out.count(SHOWN), err) == (4, SHOWN + "\n")


def test_a_table_aligns_figures_and_drops_empty_columns(capsys):
    print_table("", ["Id", "Name", ">MW"], [["a", "", "1.0"], ["b", "", "100.0"]])
    header, _, first, second = capsys.readouterr().out.strip().splitlines()
    assert header.split() == ["Id", "MW"]
    assert first.index(".") == second.index(".")


def test_a_narrow_terminal_wraps_prose_and_never_an_id(monkeypatch):
    monkeypatch.setattr("sys.stdout", terminal := Terminal())
    monkeypatch.setenv("COLUMNS", "40")
    print_table("", ["Equipment", "Reason"], [["branch:100001-100002:1", "takes it from 165 to 41 A " * 4]])
    assert "branch:100001-100002:1" in terminal.getvalue()
    assert terminal.getvalue().count("165") == 4


def test_json_is_strict(capsys):
    print_json({"a": math.nan, "b": (math.inf, 0.1 + 0.2), "c": "é"})
    assert json.loads(capsys.readouterr().out) == {"a": None, "b": [None, 0.1 + 0.2], "c": "é"}


def test_figures():
    assert [number(x) for x in (1234.56, -0.01, None, math.nan)] == ["1,234.6", "0.0", "-", "-"]
    assert (percent(0.0114, 1), percent(None)) == ("1.1%", "-")


@pytest.mark.parametrize(("bar", "update"), [(progress, 1), (countdown, "[/x] working")])
@pytest.mark.parametrize(("stream", "shown"), [(Terminal, True), (io.StringIO, False)])
def test_a_bar_shows_only_on_a_terminal(capsys, monkeypatch, bar, update, stream, shown):
    monkeypatch.setattr("sys.stderr", stderr := stream())
    monkeypatch.setenv("TERM", "xterm")
    with bar("[/x] working", 2) as move:
        move(update)
    assert ("[/x] working" in stderr.getvalue()) == bool(stderr.getvalue()) == shown
    assert capsys.readouterr().out == ""
