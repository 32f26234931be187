"""Wording that reports and commands share, and keeping users' text from being taken for anything else."""

import re
from collections.abc import Mapping, Sequence

# Where commas are decimal marks, a spreadsheet starts a new cell at each semicolon.
_FORMULA_START = r"""(?:^|(?<=[;\t\r\n]))(?=[\s"]*[-+=@])"""
_LONGEST_FILE_NAME = 60


def printable(text: str) -> str:
    """Keep control characters from reaching a terminal or a figure."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def printable_lines(text: str) -> str:
    return "\n".join(map(printable, text.expandtabs().split("\n")))


def defused(text: str) -> str:
    """Keep a spreadsheet from running a label as a formula."""
    return re.sub(_FORMULA_START, "'", text)


def file_name(label: str) -> str:
    return re.sub(r"[^\w-]+", "-", label).strip("-")[:_LONGEST_FILE_NAME]


def conditions(when: Mapping[str, Sequence[float]]) -> str:
    """Say when a rule applies."""
    return ", ".join(f"{feature} {low:g} to {high:g}" for feature, (low, high) in when.items())
