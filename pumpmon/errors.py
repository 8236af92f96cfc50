"""Errors meant for the user: shown as they are, with no traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class PumpmonError(Exception):
    """Something failed while working."""

    exit_status = 1


class InputError(PumpmonError, ValueError):
    """The usage, the configuration or an input file is wrong."""

    exit_status = 2


def nearest(word: str, choices: Iterable[str], most: int = 1, cutoff: float = 0.6) -> list[str]:
    """The choices spelled most like `word`, ignoring letter case."""
    by_lower = {choice.lower(): choice for choice in choices}
    return [by_lower[match] for match in get_close_matches(word.lower(), by_lower, most, cutoff)]


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of an error message: the likely choice, or else a short list of them."""
    choices = list(choices)
    if match := nearest(word, choices):
        return f'; did you mean "{match[0]}"?'
    if 0 < len(choices) <= 12:
        return f"; choose from {', '.join(choices)}"
    return ""
