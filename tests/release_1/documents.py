import json
from pathlib import Path

from jsonschema import Draft202012Validator


def validate(name, document):
    """Raises unless a program written for the first release would accept this document."""
    schema = json.loads((Path(__file__).parent / "schemas" / f"{name}.json").read_text())
    Draft202012Validator(schema).validate(document)
