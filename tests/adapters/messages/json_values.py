"""Ways to save JSON, and ways to spoil it."""

import copy
import gzip
import json

from hypothesis import strategies as st

SAVED_AS = {
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-be"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "indented with CRLF": lambda text: json.dumps(json.loads(text), indent=2).replace("\n", "\r\n").encode(),
    "blank lines around": lambda text: f"\n\n{text}\n\n".encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}

any_json = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text(max_size=8)
    | st.sampled_from([10**400, 1e308, -1e308, 5e-324, "\ud800", "0001-01-01T00:00:00+14:00", "1,5"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=5), inner, max_size=3),
    max_leaves=4,
)


@st.composite
def spoiled(draw, value):
    """The value with one part, at any depth, dropped or replaced."""
    root = [copy.deepcopy(value)]
    parent, key = root, 0
    while isinstance(child := parent[key], dict | list) and child and draw(st.integers(0, 7)) < 7:
        parent, key = (
            child,
            draw(st.sampled_from(list(child) if isinstance(child, dict) else range(len(child)))),
        )
    if parent is not root and draw(st.integers(0, 3)) == 3:
        del parent[key]
    else:
        parent[key] = draw(any_json)
    return root[0]


def encoded(value):
    return json.dumps(value).encode()
