"""Reading the text of `--bounds`."""

import re
from typing import Any

from hybridopt.cli.arguments import split_numbers
from hybridopt.core.parameters import Choice, Integer, Real
from hybridopt.problems.arguments import read_dim

_KINDS = {"int", "log", "table"}


def read_bounds_text(text: str, dim: int | None) -> list[Any] | dict[str, Any]:
    """Read entries with commas between, or pairs as Python writes them. One entry with no name serves all variables."""
    if ":" not in text:
        numbers = split_numbers("--bounds", text, ",;()[]")
        text = ",".join(":".join(map(repr, numbers[i : i + 2])) for i in range(0, len(numbers), 2))
    entries = [entry.rpartition("=") for entry in re.split("[,;]", text)]
    names = [name.strip() for name, _, _ in entries]
    variables = [_variable(declaration.strip()) for _, _, declaration in entries]
    if not any(names):
        return variables * read_dim(dim, 1) if len(variables) == 1 else variables
    if not all(names) or len(set(names)) < len(names):
        raise ValueError(f"--bounds must give each variable a name of its own, or name none, unlike {text!r}")
    return dict(zip(names, variables, strict=True))


def _variable(text: str) -> Any:
    words = [word.strip() for word in text.split(":")]
    kinds = _KINDS.intersection(words)
    try:
        numbers = [float(word) for word in words if word not in kinds]
    except ValueError:
        numbers = []
    if kinds == {"table"} and numbers:
        return Choice(numbers)
    if len(numbers) != 2 or "table" in kinds:
        raise ValueError(f"--bounds takes LOW:HIGH, LOW:HIGH:int, LOW:HIGH:log or A:B:C:table, not {text!r}")
    try:
        return (Integer if "int" in kinds else Real)(numbers[0], numbers[1], log="log" in kinds)
    except ValueError:
        raise ValueError(f"--bounds needs LOW below HIGH, and above 0 on a log scale, unlike {text!r}") from None
