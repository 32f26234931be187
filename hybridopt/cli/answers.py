"""What `experiment`, `report` and `tune` print under `--json`."""

import json
import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any

import click

UNSUCCESSFUL = 3

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON document, and nothing else.")


@contextmanager
def diverted(active: bool) -> Iterator[None]:
    """Send whatever the user's code prints, even from C or a child process, to standard error."""
    if not active:
        yield
        return
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


def echo_json(document: Any) -> None:
    click.echo(json.dumps(_plain(document), indent=2, allow_nan=False))


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_plain, value))
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
