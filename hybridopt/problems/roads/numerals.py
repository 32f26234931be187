"""Numbers as spreadsheets write them, with a decimal point or a decimal comma."""

import math
import re
import reprlib
from collections.abc import Iterable

_CURRENCIES = "$€£¥"
# For each decimal mark: a whole part that may be in groups of three, a fraction and an exponent.
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:\d*|[1-9]\d{{0,2}}([{other}\s'\u2019])\d{{3}}(?:\1\d{{3}})*)(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?"
    )
    for mark, other in [(".", ","), (",", ".")]
}


class Numerals:
    """Reads the numbers of one file. 1,500 and 1.500 each have two meanings, unless other numbers settle it.

    Args:
        cells: All the file's numbers, as they are written.
        usual_mark: The decimal mark to assume where the numbers give no hint, if there is a safe one.
    """

    def __init__(self, cells: Iterable[str], usual_mark: str | None) -> None:
        hints = {mark for readings in map(_readings, cells) if len(readings) == 1 for mark in readings}
        self._mark = hints.pop() if len(hints) == 1 else None
        self._usual_mark = usual_mark

    def read(self, name: str, cell: str) -> float:
        """Return a finite number that is 0 or more."""
        readings = _readings(cell)
        if len(set(readings.values())) > 1:
            if self._mark:
                readings = {self._mark: readings[self._mark]}
            elif self._usual_mark and self._usual_mark in cell:
                readings = {self._usual_mark: readings[self._usual_mark]}
            else:
                small, large = sorted(readings.values(), key=abs)
                raise ValueError(
                    f"{name} {cell!r} is ambiguous: it could mean {large:g} or {small:g}; "
                    "write it without a thousands separator, or with other than three decimals"
                )
        number = next(iter(readings.values()), math.nan)
        if not 0 <= number < math.inf:
            found = f"not {reprlib.repr(cell)}" if cell else "but is missing"
            raise ValueError(f"{name} must be a finite number, 0 or more, {found}")
        return number


def _readings(cell: str) -> dict[str, float]:
    """Return the cell's value under each decimal mark with which it is a number."""
    numeral, readings = cell.strip(_CURRENCIES).strip(), {}
    for mark, form in _FORMS.items():
        if found := form.fullmatch(numeral):
            plain = numeral.replace(found[1], "") if found[1] else numeral
            try:
                readings[mark] = float(plain.replace(mark, "."))
            except ValueError:  # no digits
                continue
    return readings
