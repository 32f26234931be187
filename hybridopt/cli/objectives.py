"""Turning the command line's PROBLEM into a `Problem`."""

from pathlib import Path
from typing import Any

from hybridopt import problems
from hybridopt.cli.arguments import split_numbers
from hybridopt.core.loading import load_module, load_object
from hybridopt.core.problem import Problem, amended


def is_file_reference(reference: str) -> bool:
    return ":" in reference or reference.endswith(".py")


def absolute(reference: str) -> str:
    file, _, name = reference.rpartition(":")
    return f"{Path(file).expanduser().resolve()}:{name}"


def find_problem(reference: str, dim: int | None, bounds: Any, batch: bool, options: dict[str, Any]) -> Problem:
    """Build a shipped problem, or load `file.py:name`, which is a function or a `Problem`.

    `bounds` is a list of pairs, the text of `--bounds`, or None.
    """
    if not is_file_reference(reference):
        if {"name", "dim"} & options.keys():
            raise ValueError("--set takes neither name nor dim; use --dim")
        found: Any = problems.get(reference, dim, **options)
    elif options:
        raise ValueError("--set is for the options of a shipped problem")
    else:
        found = load_object(reference)
    if isinstance(found, Problem):
        if dim not in (None, found.dim):
            raise ValueError(f"{reference} has {found.dim} variables, not {dim}")
        return found if bounds is None else amended(found, _pairs(bounds, found.dim))

    if bounds is None:
        module, _ = load_module(reference)
        bounds = getattr(module, "bounds", getattr(module, "BOUNDS", None))
    if bounds is None:
        raise ValueError(f"{reference} needs bounds: give --bounds LOW:HIGH --dim N, or define `bounds` in the file")
    problem = Problem(found, _pairs(bounds, dim), batch=batch)
    if dim not in (None, problem.dim):
        raise ValueError(f"the bounds are for {problem.dim} variables, but --dim is {dim}")
    return problem


def _pairs(bounds: Any, dim: int | None) -> Any:
    if not isinstance(bounds, str):
        return bounds
    numbers = split_numbers("--bounds", bounds, ",:;()[]")
    if not numbers or len(numbers) % 2:
        raise ValueError(f"--bounds takes LOW:HIGH, or one such pair a variable with commas between, not {bounds!r}")
    pairs = list(zip(numbers[::2], numbers[1::2], strict=True))
    return pairs * dim if len(pairs) == 1 and dim else pairs
