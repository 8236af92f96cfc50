"""Quality columns: which values each applies to, and which of its codes mean good."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pumpmon.errors import InputError
from pumpmon.sources.files.layout import Layout, TableShape
from pumpmon.sources.files.names import folded, without_unit
from pumpmon.sources.files.timestamps import number_of

_GOOD_WORDS = ("good", "ok", "valid", "true", "normal", "gut")
_OPC_GOOD = (192, 255)  # the lowest and highest of OPC's good codes
_MOST_CODES = 1000  # the verdicts that are remembered, which bounds the memory
# "Status" is left out, because in a wide table it is more often the pump's status than a value's quality.
_NAME = re.compile(r"(.*?)[._:/(\[-]*(quality|qualität|qual|validity)[)\]]?")


class Quality:
    def __init__(self, layout: Layout, good: Sequence[str]) -> None:
        """`good` has the codes that the user gave with --good-quality."""
        self._layout = layout
        self._good_codes = {folded(code) for code in good}
        self._verdicts: dict[tuple[int, Any], bool] = {}  # by column and cell
        self._guessed: set[int] = set()  # the columns whose good code is a guess
        self._guessed_verdicts: Counter[bool] = Counter()  # how many of their cells were good, and how many not
        self.columns: dict[int, int] = {}  # the quality column for each value column
        if layout.value is not None and layout.quality is not None:
            self.columns[layout.value] = layout.quality
        elif layout.shape is TableShape.WIDE:
            self._pair_columns()

    def _pair_columns(self) -> None:
        """Pair each quality column with the column that it names, or else with the one before it.

        A table's only quality column applies to the whole row if it names none.
        """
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
        if column in self._guessed:
            self._guessed_verdicts[good] += 1
        return good

    def _judge(self, column: int, cell: Any) -> bool:
        code = number_of(cell)
        if self._good_codes:
            return folded(cell if code is None else f"{code:g}") in self._good_codes
        if code is None:
            return not cell.strip() or folded(cell).startswith(_GOOD_WORDS)
        if "valid" in folded(self._layout.names[column]):
            return code == 1
        seen = Counter(number_of(cells[column]) for _, cells in self._layout.data if column < len(cells))
        if _OPC_GOOD[0] <= code <= _OPC_GOOD[1] or _OPC_GOOD[0] in seen:
            return _OPC_GOOD[0] <= code <= _OPC_GOOD[1]
        # Makers disagree on whether 0, 1 or 100 means good. Most rows are good, so the commonest of them is taken.
        self._guessed.add(column)
        return code == max((0, 1, 100), key=lambda usual: seen[usual])

    def described(self, path: Path) -> list[str]:
        """Return the report's lines on what was taken as good. Raise an error if a guess rejected over a third."""
        lines = []
        for column in dict.fromkeys(self.columns.values()):
            name = self._layout.names[column]
            verdicts = {
                str(cell).strip() or "blank": good for (at, cell), good in self._verdicts.items() if at == column
            }
            if column in self._guessed and self._guessed_verdicts[False] > self._guessed_verdicts[True] / 2:
                raise InputError(
                    f'{path}: which of {", ".join(verdicts)} in "{name}" means good? Say with --good-quality'
                )
            if verdicts:
                good = ", ".join(code for code, good in verdicts.items() if good) or "nothing seen"
                lines.append(f'"{name}" is taken as good where it is {good}; --good-quality says otherwise')
        return lines
