import gzip
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters.limits import JSON_DEPTH, MIB
from adapters.text import decode, parse_json, read_text
from optimizer.errors import InputError

TEXT = "bus, name\n1, 'Trois-Rivières €'\n"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_how_a_file_was_saved_changes_nothing(encoding, line_end, pack):
    assert decode(pack(TEXT.replace("\n", line_end).encode(encoding)), "f", limit_bytes=MIB) == TEXT


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"x" * 1001, "larger than the limit of 1,000 bytes"),
        (gzip.compress(b"x" * 1001), "expands past the limit"),
        (gzip.compress(b"x" * 500)[:-6], "damaged or cut short"),
        (b"PK\x03\x04...", "zip archive"),
        (b"abc\0\0\1def", "binary"),
        (b"\xef\xbb\xbfab\xff", "byte 5 is not valid UTF-8"),
    ],
)
def test_refusals_name_the_source_and_the_cause(data, cause):
    with pytest.raises(InputError, match=f"^map.json: .*{cause}"):
        decode(data, "map.json", limit_bytes=1000)


def test_the_limit_itself_is_allowed(tmp_path):
    (tmp_path / "f").write_bytes(b"x" * MIB)
    assert len(read_text(tmp_path / "f", limit_bytes=MIB)) == MIB
    (tmp_path / "f").write_bytes(b"x" * (MIB + 1))
    with pytest.raises(InputError, match="limit of 1 MiB"):
        read_text(tmp_path / "f", limit_bytes=MIB)


@pytest.mark.parametrize("name", ["absent.m", "."])
def test_an_unreadable_path_is_bad_input(tmp_path, name):
    with pytest.raises(InputError, match="cannot be read"):
        read_text(tmp_path / name, limit_bytes=MIB)


def test_nesting_is_limited_but_brackets_in_strings_do_not_count():
    deepest = "[" * JSON_DEPTH + json.dumps('\\"' + "[" * 500 + "\\") + "]" * JSON_DEPTH
    assert parse_json(deepest, "m") == json.loads(deepest)
    for text in (f"[{deepest}]", "[" * 1_000_000):
        with pytest.raises(InputError, match="nested more than"):
            parse_json(text, "m")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (" ", "empty"),
        ('{\n"a": 1,}', "line 2, column 8"),
        ("[1] 2]", "more text follows"),
        ("1" * 9000, "digits"),
    ],
)
def test_bad_json_names_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_json(text, "m")


@given(st.sampled_from([b"", b"\x1f\x8b", b"\xff\xfe", b"\xef\xbb\xbf"]), st.binary())
def test_any_bytes_give_clean_text_or_a_clear_error(start, rest):
    try:
        text = decode(start + rest, "source", limit_bytes=MIB)
    except InputError as error:
        text = str(error)
        assert text.startswith("source: ")
    assert not {"\r", "\0"} & set(text)
