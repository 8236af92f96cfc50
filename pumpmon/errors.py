"""Errors meant for the user: shown as they are, with no traceback."""

from collections.abc import Iterable
from difflib import get_close_matches

_MOST_CHOICES_LISTED = 12  # a longer list would bury the message


class PumpmonError(Exception):
    """Something failed while working."""

    exit_status = 1


class InputError(PumpmonError, ValueError):
    """The usage, the configuration or an input file is wrong."""

    exit_status = 2


def nearest(word: str, choices: Iterable[str], most: int = 1, cutoff: float = 0.6) -> list[str]:
    """Return the choices that are spelled most like `word`, ignoring letter case."""
    by_lower = {choice.lower(): choice for choice in choices}
    return [by_lower[match] for match in get_close_matches(word.lower(), by_lower, most, cutoff)]


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return the end of an error message, which names the likely choice, or else lists them all if they are few."""
    choices = list(choices)
    if match := nearest(word, choices):
        return f'; did you mean "{match[0]}"?'
    if 0 < len(choices) <= _MOST_CHOICES_LISTED:
        return f"; choose from {', '.join(choices)}"
    return ""
