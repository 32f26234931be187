"""What all TNTP files share: metadata, comments, numbers, and limits on their size."""

import math
import reprlib
from collections.abc import Iterator

from hybridopt.problems.roads.text import FilePath, blaming, lines_of, read_text

MOST_MEGABYTES = 512
MOST_NODES = 1_000_000
MOST_LINKS = 2_000_000
MOST_ZONES = 20_000
MOST_PAIRS = 20_000_000

# The tags whose values are read, each with its limit.
_TAGS = {
    "NUMBER OF NODES": MOST_NODES,
    "NUMBER OF LINKS": MOST_LINKS,
    "NUMBER OF ZONES": MOST_ZONES,
    **dict.fromkeys(["FIRST THRU NODE", "TOTAL OD FLOW", "TOLL FACTOR", "DISTANCE FACTOR"], math.inf),
}


class TntpFile:
    """A file's lines of data. `stated` gains the values of its metadata as the lines are read."""

    def __init__(self, path: FilePath) -> None:
        self.path = path
        self.stated: dict[str, float] = {}
        self._text = read_text(path, MOST_MEGABYTES)

    def lines(self) -> Iterator[tuple[int, str]]:
        """Yield each line of data with its number."""
        for number, line in enumerate(lines_of(self._text), start=1):
            data = line.partition("~")[0].strip()
            if data.startswith("<") and ">" in data:
                with blaming(self.path, number):
                    self._note(*data[1:].split(">", 1))
            elif data.strip("; \t"):
                yield number, data

    def _note(self, tag: str, text: str) -> None:
        tag = " ".join(tag.upper().split())
        if tag in _TAGS:
            self.stated[tag] = value = read_amount(f"<{tag}>", text)
            if value > _TAGS[tag]:
                raise ValueError(f"<{tag}> is {value:,.15g}, above the limit of {_TAGS[tag]:,}")


def read_amount(name: str, text: str) -> float:
    try:
        amount = float(text)
    except ValueError:
        amount = math.nan
    if not 0 <= amount < math.inf:
        raise ValueError(f"{name} must be a finite number, 0 or more, not {reprlib.repr(text.strip())}")
    return amount
