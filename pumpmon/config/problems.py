"""Reads TOML and gathers every problem in it, each with its key."""

import logging
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar, get_args
from urllib.parse import quote

from pydantic import BaseModel, ValidationError

from pumpmon.encoding import unicode_encoding
from pumpmon.errors import InputError, suggest

log = logging.getLogger("pumpmon")

MAX_BYTES = 8_000_000
TO_FILL_IN = "?"  # `init --from` writes this for what the files cannot tell
_DRAFTED = ("devices.", "pumps.", "stations.")

Model = TypeVar("Model", bound=BaseModel)

_WORDING = {
    "missing": "is required",
    "int_parsing": "must be a whole number",
    "int_from_float": "must be a whole number",
    "float_parsing": "must be a number",
    "string_type": "must be text in quotes",
    "tuple_type": "must be a list in square brackets",
    "model_type": "must be a table",
    "dict_type": "must be a table",
    "string_too_short": "cannot be empty",
}


def read_toml(path: Path) -> dict[str, Any]:
    """Return a TOML file's contents, however an editor saved it."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: is over the limit of {MAX_BYTES // 1_000_000} MB for a configuration")
    if not (encoding := unicode_encoding(data)):
        log.warning("%s: is not UTF-8, so it is read as Windows-1252; if that garbles it, save it as UTF-8", path)
    try:
        text = data.decode(encoding or "cp1252")
    except UnicodeDecodeError:
        raise InputError(f"{path}: is not text that can be read; save it as UTF-8") from None
    text = re.sub(r"\r+\n?", "\n", text).lstrip("\ufeff").rstrip("\x1a").replace("\xa0", " ")
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: is not valid TOML: {error}{_syntax_hint(text, str(error))}") from None


def _syntax_hint(text: str, error: str) -> str:
    """Return a hint on the line that tomllib refused. Before Python 3.14, only its message says which line that is."""
    line_number = re.search(r"line (\d+)", error)
    line = text.split("\n")[int(line_number[1]) - 1] if line_number else ""
    if re.search("[“”‘’]", line):
        return '; use straight quotes (") in place of curly ones'
    if re.search(r"=\s*[-\d.]+\s*[A-Za-z%]", line):
        return '; a number with a unit goes in quotes, as in "120 ft"'
    return ""


class Problems:
    """The problems found so far in one file."""

    def __init__(self, path: Path | str) -> None:
        self.path = path
        self.lines: list[str] = []
        self._secrets: dict[str, str] = {}  # each variable's value, and the ${NAME} that messages show instead
        self._unexpanded: set[str] = set()  # keys whose variable is not set, of which nothing more is reported

    def add(self, key: str, message: str) -> None:
        if key in self._unexpanded:
            return
        for value, variable in self._secrets.items():
            message = message.replace(value, variable)
        self.lines.append(": ".join(str(part) for part in (self.path, key, message) if part))

    def raise_any(self) -> None:
        if self.lines:
            raise InputError("\n".join(dict.fromkeys(self.lines)))

    def note_marks(self, value: Any, key: str = "") -> None:
        """Note each value that is still to be filled in."""
        if isinstance(value, dict):
            for name, item in value.items():
                self.note_marks(item, _join(key, name))
        elif value == TO_FILL_IN and not key.rpartition(".")[0].endswith(".where") and key.startswith(_DRAFTED):
            self.add(key, f'is still "{TO_FILL_IN}"; fill it in, as the comment on its line says')

    def expand(self, value: Any, key: str = "") -> Any:
        """Replace each ${NAME} with its environment variable."""
        if isinstance(value, dict):
            return {name: self.expand(item, _join(key, name)) for name, item in value.items()}
        if isinstance(value, list):
            return [self.expand(item, key) for item in value]
        if not isinstance(value, str):
            return value

        def look_up(match: re.Match[str]) -> str:
            found = os.environ.get(match[1])
            if found is None:
                self.add(key, f"the environment variable {match[1]} is not set")
                self._unexpanded.add(key)
                return match[0]
            # As a URL's password, an @ or a / in it would otherwise name another host.
            if re.search(r"://[^/]*:$", value[: match.start()]) and value.startswith("@", match.end()):
                found = quote(found, safe="", errors="surrogateescape")
            if len(found) > 3:  # hiding a shorter value would garble the words that happen to contain it
                self._secrets[found] = match[0]
            return found

        return re.sub(r"\$\{(\w+)\}", look_up, value)

    def tables(self, value: object, key: str) -> dict[str, dict[str, Any]]:
        """Return the named tables under a key such as `pumps`, and note any entry that is not one."""
        if not isinstance(value, dict):
            self.add(key, f"must hold named tables, written as [{key}.NAME]")
            return {}
        found = {}
        for name, table in value.items():
            if not isinstance(table, dict):
                self.add(f"{key}.{name}", f"must be a table, written as [{key}.NAME]")
            elif not name.strip() or not name.isprintable() or len(name) > 100:
                self.add(f"{key}.{name!r:.40}", "a name takes 1 to 100 printable characters")
            else:
                found[name] = table
        return found

    def validate(self, model: type[Model], table: object, key: str, also: tuple[str, ...] = ()) -> Model | None:
        """Return the table as a model, or note its problems and return None.

        `also` has keys of the table that are read elsewhere, which may be suggested for a misspelt one.
        """
        try:
            return model.model_validate(table)
        except ValidationError as failure:
            for error in failure.errors():
                path_in_table = [part for part in error["loc"] if isinstance(part, str) and "[" not in part]
                if error["type"] == "extra_forbidden":
                    known = _keys_at(model, path_in_table[:-1])
                    if len(path_in_table) == 1:
                        known += also
                    message = "is not a known key" + suggest(path_in_table[-1], known)
                else:
                    message = _reword(error)
                self.add(_join(key, *path_in_table), message)
            return None


def _join(*parts: str) -> str:
    return ".".join(part for part in parts if part)


def _reword(error: Mapping[str, Any]) -> str:
    """Return one of pydantic's errors in the user's words."""
    if error["type"] == "value_error":
        return str(error["ctx"]["error"])
    if error["type"] == "missing" and isinstance(error["loc"][-1], int):
        return "has too few values"
    return _WORDING.get(error["type"]) or str(error["msg"]).replace("Input should", "must")


def _keys_at(model: type[BaseModel], path_in_table: list[str]) -> list[str]:
    """Return the keys that the user may write in the table that is at this path within a model."""
    for part in path_in_table:  # A part that is no key is the name of a table, as in `tariffs`.
        if part in model.model_fields:
            model = _model_in(model.model_fields[part].annotation) or model
    return [field.alias or name for name, field in model.model_fields.items() if not field.exclude]


def _model_in(annotation: Any) -> type[BaseModel] | None:
    """Return the first model within a type such as `Turbine | None`."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)
