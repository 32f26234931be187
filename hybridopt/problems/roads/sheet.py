"""Finding the table of candidate links in a CSV file, however it was saved."""

import csv
import re
import reprlib
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from hybridopt.problems.roads.text import FilePath, at_line, lines_of, read_text

MOST_MEGABYTES = 16
MOST_ROWS = 10_000
MOST_TITLE_ROWS = 100
DELIMITERS = ",;\t|"

# Headings are matched in lower case, without spaces, punctuation or a unit in brackets.
_NODE = "(node)?(id|no|nr|number)?"
_ADDED = "(bound|limit|added|add|addition|additional|extra|new|increase|expansion|capacity|cap|value|y|beta)*"
_HEADINGS = {
    "from": f"(node)?(from|tail|init|initial|start|source|origin){_NODE}|anode|nodea|a|i|u",
    "to": f"(node)?(to|head|term|terminal|end|target|destination|dest){_NODE}|bnode|nodeb|b|j|v",
    "link": "(link|arc|edge)(id|no|nr|num|number)?",
    "cost": "(unit|investment|construction|expansion)?(costs?|price)(factor|coefficient|coef|per[a-z]+)?|d",
    "lower": f"{_ADDED}(lower|low|lo|lb|min|minimum|least){_ADDED}",
    "upper": f"{_ADDED}(upper|high|hi|ub|max|maximum|most){_ADDED}|bound|limit",
    "name": "(link|road|street)?(name|label|description)|road|street",
}
_NEEDED = "from and to (or link), cost and upper"


class Row(NamedTuple):
    line: int
    cells: dict[str, str]  # by the keys of _HEADINGS, for the columns that the file has


class Sheet(NamedTuple):
    rows: list[Row]
    delimiter: str


class _Header(NamedTuple):
    last_line: int
    delimiter: str
    headings: list[str]
    roles: list[str | None]

    def missing(self) -> list[str]:
        ends = ["from", "to"] if "link" not in self.roles else []
        return [role for role in [*ends, "cost", "upper"] if role not in self.roles]


def read_sheet(path: FilePath) -> Sheet:
    """Return the rows below the headings, but for blank ones and comments."""
    lines = [line.rstrip(" ") + "\n" for line in lines_of(read_text(path, MOST_MEGABYTES))]
    header = _find_header(path, lines)
    width = max(column for column, heading in enumerate(header.headings, start=1) if heading)
    rows: list[Row] = []
    for line, cells in _records(path, lines, header):
        # A comment needs its space, or a row that starts with a spreadsheet's #N/A would vanish.
        if not any(cells) or (cells[0].startswith("# ") and header.roles[0] != "name"):
            continue
        if any(cells[width:]):
            advice = "; put numbers with a decimal comma in quotes" if header.delimiter == "," else ""
            raise at_line(path, line, f"there are more values than the {width} columns with headings{advice}")
        if len(rows) == MOST_ROWS:
            raise at_line(path, line, f"there are more candidates than the limit of {MOST_ROWS:,}")
        padded = cells + [""] * (width - len(cells))
        rows.append(Row(line, {role: cell for role, cell in zip(header.roles, padded, strict=False) if role}))
    if not rows:
        raise at_line(path, header.last_line, "no candidate links follow the headings")
    return Sheet(rows, header.delimiter)


def _records(path: FilePath, lines: list[str], header: _Header) -> Iterator[tuple[int, list[str]]]:
    """Yield each record with its first line; a quoted cell may span several."""
    reader = csv.reader(lines[header.last_line :], delimiter=header.delimiter, skipinitialspace=True, strict=True)
    line = header.last_line + 1
    try:
        for cells in reader:
            yield line, [cell.strip() for cell in cells]
            line = header.last_line + reader.line_num + 1
    except csv.Error as error:
        raise at_line(path, line, f"a quote is out of place or never closed ({error})") from None


def _find_header(path: FilePath, lines: list[str]) -> _Header:
    # Trying each delimiter on the headings is surer than counting them in the data, where commas may be decimal.
    stated = re.match(r'"?sep=([^\w"\n])', lines[0], re.IGNORECASE)
    delimiters = (stated[1] if stated else "") + DELIMITERS + " "
    header = min(
        (header for delimiter in delimiters for header in _leading_rows(lines, delimiter)),
        key=lambda header: len(header.missing()),
        default=None,
    )
    if header is None:
        raise ValueError(f"{path} has no row of headings; it needs the columns {_NEEDED}")
    if missing := header.missing():
        found = ", ".join(map(reprlib.repr, islice(filter(None, header.headings), 20)))
        fault = f"no column is headed {' or '.join(map(repr, missing))} among {found}; the file needs {_NEEDED}"
        raise at_line(path, header.last_line, fault)
    for role in _HEADINGS.keys() - {"name"}:
        twins = [heading for heading, own in zip(header.headings, header.roles, strict=True) if own == role]
        if len(twins) > 1:
            raise at_line(path, header.last_line, f"{twins[0]!r} and {twins[1]!r} could both be the column {role!r}")
    return header


def _leading_rows(lines: list[str], delimiter: str) -> Iterator[_Header]:
    """Yield the rows near the top that have any known heading."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    with suppress(csv.Error):
        for cells in islice(reader, MOST_TITLE_ROWS + 1):
            headings = [cell.strip() for cell in cells[:1000]]
            if any(roles := list(map(_role, headings))):
                yield _Header(reader.line_num, delimiter, headings, roles)


def _role(heading: str) -> str | None:
    plain = re.sub(r"\([^)]*\)|\[[^]]*\]|[^a-z0-9]", "", heading[:100].lower())
    return next((role for role, form in _HEADINGS.items() if re.fullmatch(form, plain)), None)
