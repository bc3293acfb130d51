"""The errors that mean "the input is wrong", as opposed to "the program is"."""

from collections.abc import Sequence


class InputError(ValueError):
    """Bad input. The message names the place and the cause, and is fit to show as it is."""


class DataError(InputError):
    """Bad input, with its place as data. What is unknown, or does not apply, is None.

    `line` counts from 1, and `column` is a place in it or a heading. `section` is the table or record group,
    `equipment` an id such as bus:18, and `field` the value's name in the format.
    `cause` is the message without the place.
    """

    def __init__(
        self,
        cause: str,
        *,
        file: str | None = None,
        line: int | None = None,
        column: int | str | None = None,
        section: str | None = None,
        equipment: str | None = None,
        field: str | None = None,
    ) -> None:
        within = (f"line {line}" if line else "", f"column {column!r}" if column else "")
        place = ", ".join(filter(None, (file, *within)))
        place += f" ({section})" if section else ""
        parts = (place, f"{cause} [{equipment}]") if line and equipment else (place, equipment, cause)
        super().__init__(": ".join(filter(None, parts)))
        self.cause, self.file, self.line, self.column = cause, file, line or None, column
        self.section, self.equipment, self.field = section, equipment, field

    @property
    def faults(self) -> tuple["DataError", ...]:
        """Every fault that was found: this one alone, unless it is a `MultipleErrors`."""
        return (self,)

    def to_json(self) -> dict[str, str | int | None]:
        keys = ("file", "line", "section", "equipment", "field", "cause")
        return {key: getattr(self, key) for key in keys} | {"message": str(self)}


class FormatError(DataError):
    """The text is not laid out as its format requires, or is cut short."""


class FieldError(DataError):
    """A value is missing, is not a number, or cannot be right."""


class UnknownEquipmentError(DataError):
    """A record refers to equipment that is not there."""


class MultipleErrors(DataError):
    """Several faults, one to a line of the message. Its own place is that of the first."""

    _faults: tuple[DataError, ...]

    @property
    def faults(self) -> tuple[DataError, ...]:
        return self._faults


def combined(faults: Sequence[DataError]) -> DataError:
    """One error for all of these."""
    if len(faults) == 1:
        return faults[0]
    error = MultipleErrors("\n".join(map(str, faults)))
    vars(error).update(vars(faults[0]), _faults=tuple(faults))
    return error
