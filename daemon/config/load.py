"""Reading the configuration from a TOML file and the environment."""

import difflib
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel, ValidationError

from adapters.limits import CONFIG_BYTES
from adapters.text import read_text
from daemon.config.sections import Config
from optimizer.errors import InputError

_PREFIX = "STORMSWITCH_"
_SECRET = re.compile("password|proxy|url|servers")  # keys whose values may hold a password

KeyPath = tuple[str, ...]


def load_config(path: Path | None, environment: Mapping[str, str] = os.environ) -> Config:
    """The defaults, overridden by the file if there is one, and then by STORMSWITCH_SECTION__KEY."""
    source = str(path or "the configuration")
    tree = _known_keys(_read(path), Config, (), source) if path else {}
    variables: dict[KeyPath, str] = {}
    for name, text in sorted(environment.items()):
        if name.upper().startswith(_PREFIX) and "__" in name:
            *tables, key = place = tuple(name[len(_PREFIX) :].lower().split("__"))
            override: Any = {key: text}
            for table in reversed(tables):
                override = {table: override}
            _merge(tree, _known_keys(override, Config, (), name))
            variables[place] = name
    try:
        return Config.model_validate(tree, context={"folder": Path(path).parent if path else Path()})
    except ValidationError as error:
        fault = error.errors(include_url=False)[0]
    place = tuple(str(part) for part in fault["loc"] if isinstance(part, str))
    cause = fault["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    given = fault["input"]
    if isinstance(given, str | int | float) and not _SECRET.search(place[-1]):
        cause += f" (it is {given!r:.80})"
    source = variables.get(tuple(part.lower() for part in place), source)
    raise InputError(f"{source}: {'.'.join(place)}: {cause}")


def _read(path: Path) -> dict[str, Any]:
    text = read_text(path, limit_bytes=CONFIG_BYTES)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        # The line itself is never shown: it may hold a password.
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1 if found else -1]
        raise InputError(f"{path}: not valid TOML: {error}{_hint(line)}") from None
    except (RecursionError, ValueError):
        raise InputError(
            f"{path}: not valid TOML: it is nested too deeply, or a number is too long"
        ) from None


def _hint(line: str) -> str:
    hints = {
        "[\u201c\u201d\u2018\u2019]": "use straight quotes",
        "\u00a0": "the line holds a non-breaking space",
        r"=\s*-?\d+,\d": "write decimals with a point",
        r'=\s*".*\\': "put a path with backslashes in 'single quotes'",
        r"=\s*(True|False|TRUE|FALSE)\b": "write true and false in lower case",
        r"=\s*[^\s\"'\[{]*[A-Za-z/:]": "put text in quotes",
        r"^\s*[^=\[#]+$": "a comment starts with #, and a setting is key = value",
    }
    return next((f"; {hint}" for pattern, hint in hints.items() if re.search(pattern, line[:2000])), "")


def _known_keys(table: Any, model: type[BaseModel], place: KeyPath, source: str) -> dict[str, Any]:
    """The table with its keys and choices spelt as the model spells them, whatever their case."""
    if not isinstance(table, dict):
        raise InputError(f"{source}: {'.'.join(place)} is a section, which holds keys and not one value")
    known: dict[str, Any] = {}
    for given, value in table.items():
        key = given.strip().lower()
        if key not in model.model_fields:
            raise InputError(f"{source}: {_unknown(place, given, model)}")
        if key in known:
            raise InputError(f"{source}: {'.'.join((*place, key))} is given twice")
        kind = model.model_fields[key].annotation
        if isinstance(kind, type) and issubclass(kind, BaseModel):
            value = _known_keys(value, kind, (*place, key), source)
        elif get_origin(kind) is dict and isinstance(value, dict):
            entry = get_args(kind)[1]
            value = {name: _known_keys(v, entry, (*place, key, name), source) for name, v in value.items()}
        elif get_origin(kind) is Literal and isinstance(value, str):
            value = next((choice for choice in get_args(kind) if choice.lower() == value.lower()), value)
        elif isinstance(value, bool) and kind is not bool:
            raise InputError(f"{source}: {'.'.join((*place, key))} cannot be true or false")
        known[key] = value
    return known


def _unknown(place: KeyPath, key: str, model: type[BaseModel]) -> str:
    """Suggests the nearest key of this section, or the section that has this very key."""
    homes = [
        f"{section}.{key.lower()}"
        for section, field in Config.model_fields.items()
        if key.lower() in getattr(field.annotation, "model_fields", ())
    ]
    nearest = difflib.get_close_matches(key.lower()[:80], model.model_fields, n=1, cutoff=0)[0]
    suggestion = homes[0] if homes else ".".join((*place, nearest))
    kind = "key" if place or homes else "section"
    return f"unknown {kind} {'.'.join((*place, key[:80]))}; did you mean {suggestion}?"


def _merge(tree: dict[str, Any], override: dict[str, Any]) -> None:
    for name, value in override.items():
        # The environment's names have lost their case, and a curve's name may have had some.
        key = next((key for key in tree if key.lower() == name), name)
        if isinstance(value, dict) and isinstance(tree.get(key), dict):
            _merge(tree[key], value)
        else:
            tree[key] = value
