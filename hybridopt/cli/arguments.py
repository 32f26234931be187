"""Reading the values of options."""

import json
import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import click


class Count(click.ParamType):
    """A whole number, which may be written as 10_000 or 1e6."""

    name = "count"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        try:
            number = float(value)
        except ValueError:
            number = math.nan
        if not number.is_integer():
            self.fail(f"{value!r} is not a whole number", param, ctx)
        return int(number)


def read_assignments(flag: str, assignments: Sequence[str]) -> dict[str, Any]:
    """Read NAME=VALUE pairs. A value is JSON if it can be, and otherwise text."""
    values = {}
    for assignment in assignments:
        name, equals, text = assignment.partition("=")
        if not equals:
            raise ValueError(f"{flag} takes NAME=VALUE, not {assignment!r}")
        values[name.strip()] = _read_value(text.strip())
    return values


def read_point(flag: str, text: str) -> list[float] | dict[str, Any]:
    if "=" not in text:
        return split_numbers(flag, text, ",[]")
    entries = text.split(",")
    point = read_assignments(flag, entries)
    if len(point) < len(entries):
        raise ValueError(f"{flag} names a variable twice: {text!r}")
    return point


def split_numbers(flag: str, text: str, separators: str = ",") -> list[float]:
    for separator in separators:
        text = text.replace(separator, " ")
    try:
        return [float(word) for word in text.split()]
    except ValueError as error:
        raise ValueError(f"{flag} takes numbers: {error}") from None


def _read_value(text: str) -> Any:
    for read in (json.loads, float):
        with suppress(ValueError):
            return read(text.lower() if text.lower() in ("true", "false", "null") else text)
    return text
