"""Every shipped problem by name. `CATALOGUE` describes them without building any."""

from collections.abc import Mapping
from typing import Any

from hybridopt.core.names import look_up, unknown
from hybridopt.problems import applications, classic, constrained, muselli, pushkaryov, zdt
from hybridopt.problems.benchmark import Benchmark, Entry
from hybridopt.problems.roads import sioux_falls, sixteen_link

CATALOGUE: Mapping[str, Entry] = {
    name: entry
    for family in (pushkaryov, muselli, classic, constrained, zdt, sixteen_link, sioux_falls, applications)
    for name, entry in family.ENTRIES.items()
}


def names() -> list[str]:
    """Return every name that `get` takes."""
    return list(CATALOGUE)


def get(name: str, dim: int | None = None, **options: Any) -> Benchmark:
    """Build a shipped problem.

    >>> problem = get("rastrigin", dim=100, instance=3)
    >>> problem(problem.best_x)
    0.0

    Args:
        name: One of `names()`.
        dim: The number of variables. Each problem has its own default.
        options: The problem's own options, which `CATALOGUE[name].options` lists with their defaults.
    """
    entry = look_up("problem", name, CATALOGUE)
    for option in options:
        if option not in entry.options:
            raise ValueError(f"{name}: {unknown('option', option, entry.options)}")
    try:
        return entry.build(name, dim, **{**entry.options, **options})
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
