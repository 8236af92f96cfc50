"""Spells out the characters that the output's encoding lacks, such as ± in ASCII."""

import codecs
import io
import sys
import unicodedata

_HANDLER = "pumpmon-spelling"
_SPELLINGS = {
    "±": "+/-",
    "×": "x",
    "÷": "/",
    "−": "-",
    "–": "-",
    "—": "-",
    "·": "*",
    "°": "deg",
    "‘": "'",
    "’": "'",
    "“": '"',
    "”": '"',
    "π": "pi",
    "¢": "c",
    "£": "GBP",
    "€": "EUR",
}


def _in_ascii(character: str) -> str:
    """Return a sign's spelling, or a letter without its accent, or else an escape, which keeps names apart."""
    bare = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return _SPELLINGS.get(character) or bare or character.encode("ascii", "backslashreplace").decode()


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


codecs.register_error(_HANDLER, _spell)


def spell_out_what_cannot_be_printed() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


def as_printed(text: str) -> str:
    """Return text as standard output will show it, so that its width can be known."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text if text.isascii() else text.encode(encoding, _HANDLER).decode(encoding)
