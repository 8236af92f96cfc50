"""Quality columns: which values they speak for, and which of their codes mean good."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pumpmon.errors import InputError
from pumpmon.sources.files.layout import Layout
from pumpmon.sources.files.names import folded, without_unit
from pumpmon.sources.files.timestamps import number_of

_GOOD_WORDS = ("good", "ok", "valid", "true", "normal", "gut")
_OPC_GOOD = (192, 255)
_MOST_CODES = 1000
# Beside a column per tag, "status" is more often the pump's than the value's.
_NAME = re.compile(r"(.*?)[._:/(\[-]*(quality|qualität|qual|validity)[)\]]?")


class Quality:
    def __init__(self, layout: Layout, good: Sequence[str]) -> None:
        self._layout, self._told = layout, {folded(code) for code in good}
        self._verdicts: dict[tuple[int, Any], bool] = {}
        self._counts: Counter[bool] = Counter()
        self._guessed: set[int] = set()
        self.columns: dict[int, int] = {}  # by a value's column, that of its quality
        if layout.value is not None and layout.quality is not None:
            self.columns[layout.value] = layout.quality
        elif layout.shape == "a column per tag":
            self._pair_columns()

    def _pair_columns(self) -> None:
        """A quality speaks for the column that it names, or else the one before it. A lone one speaks for the row."""
        names = self._layout.names
        subjects = {at: match[1] for at, name in enumerate(names) if (match := _NAME.fullmatch(folded(name)))}
        for at, subject in subjects.items():
            named = [
                other for other, name in enumerate(names) if subject and subject in (folded(name), without_unit(name))
            ]
            lone = len(subjects) == 1 and not subject
            self.columns |= dict.fromkeys(range(len(names)) if lone else named or [at - 1], at)

    def is_good(self, column: int, cell: Any) -> bool:
        if (good := self._verdicts.get((column, cell))) is None:
            good = self._judge(column, cell)
            if len(self._verdicts) < _MOST_CODES:
                self._verdicts[column, cell] = good
        self._counts[good] += column in self._guessed
        return good

    def _judge(self, column: int, cell: Any) -> bool:
        code = number_of(cell)
        if self._told:
            return folded(cell if code is None else f"{code:g}") in self._told
        if code is None:
            return not cell.strip() or folded(cell).startswith(_GOOD_WORDS)
        if "valid" in folded(self._layout.names[column]):
            return code == 1
        seen = Counter(number_of(cells[column]) for _, cells in self._layout.data if column < len(cells))
        if _OPC_GOOD[0] <= code <= _OPC_GOOD[1] or _OPC_GOOD[0] in seen:
            return _OPC_GOOD[0] <= code <= _OPC_GOOD[1]
        # Makers disagree on 0, 1 and 100, but most rows are good.
        self._guessed.add(column)
        return code == max((0, 1, 100), key=lambda usual: seen[usual])

    def described(self, path: Path) -> list[str]:
        """What was taken as good. A guess that the rest of the file went against is an error."""
        lines = []
        for column in dict.fromkeys(self.columns.values()):
            name = self._layout.names[column]
            verdicts = {
                str(cell).strip() or "blank": good for (at, cell), good in self._verdicts.items() if at == column
            }
            if column in self._guessed and self._counts[False] > self._counts[True] / 2:
                raise InputError(
                    f'{path}: which of {", ".join(verdicts)} in "{name}" means good? Say with --good-quality'
                )
            if verdicts:
                good = ", ".join(code for code, good in verdicts.items() if good) or "nothing seen"
                lines.append(f'"{name}" is taken as good where it is {good}; --good-quality says otherwise')
        return lines
