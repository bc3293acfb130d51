"""The one error that means "the input is wrong", as opposed to "the program is"."""


class InputError(ValueError):
    """Bad input. The message names the place and the cause, and is fit to show as it is."""
