"""Keeping standard output for one JSON document."""

import json
import math
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from functools import partial
from typing import IO, Any, TypeAlias

import click

Printer: TypeAlias = Callable[[Any], None]

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON document, and nothing else.")


def print_json(document: Any, file: IO[str] | None = None) -> None:
    click.echo(json.dumps(_spelled_out(document), indent=2, default=str), file)


@contextmanager
def json_printer(wanted: bool) -> Iterator[Printer | None]:
    """If `wanted`, yield the only way to standard output. Whatever else is printed goes to standard error."""
    if not wanted:
        yield None
    elif sys.stdout is not sys.__stdout__:  # a caller in this process collects the output
        printer = partial(print_json, file=sys.stdout)
        with redirect_stdout(sys.stderr):
            yield printer
    else:
        # This is never undone, because the buffers of C and Fortran code are flushed only as the process ends.
        with os.fdopen(os.dup(1), "w") as reserved:
            os.dup2(2, 1)
            yield partial(print_json, file=reserved)


def _spelled_out(value: Any) -> Any:
    """JSON has no NaN or infinity, so those become strings, as in a run's files."""
    if isinstance(value, dict):
        return {key: _spelled_out(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_spelled_out, value))
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
