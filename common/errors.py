"""The error that users see, and helpers that word it."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the place, what was found and what to do."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """The likely fix for a misspelt `word`, or else the list of choices."""
    known = sorted(choices)
    close = difflib.get_close_matches(word.lower(), known, n=1)
    if close:
        return f"did you mean '{close[0]}'?"
    return f"choose from: {', '.join(known)}" if known else "there are none to choose from"
