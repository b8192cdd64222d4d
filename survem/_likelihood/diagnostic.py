"""The form in which a law tells the user what is doubtful about a fit."""

from typing import NamedTuple


class Diagnostic(NamedTuple):
    """A message, and the category of its warning, or None if it is for the summary alone."""

    message: str
    category: type[Warning] | None = UserWarning
