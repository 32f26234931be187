"""Reading the text of `--bounds` and `--stop`."""

import ast
import re
from collections.abc import Sequence
from typing import Any

from hybridopt import stop
from hybridopt.cli.arguments import split_numbers
from hybridopt.core.names import look_up
from hybridopt.core.parameters import Choice, Integer, Real
from hybridopt.engine.criteria import Criterion

_KINDS = {"int", "log", "table"}
_CRITERIA = {name: getattr(stop, name) for name in stop.__all__}


def read_bounds_text(text: str, dim: int | None) -> list[Any] | dict[str, Any]:
    """Read entries with commas between, or pairs as Python writes them. One entry with no name serves all variables."""
    if ":" not in text:
        numbers = split_numbers("--bounds", text, ",;()[]")
        text = ",".join(":".join(map(repr, numbers[i : i + 2])) for i in range(0, len(numbers), 2))
    entries = [entry.rpartition("=") for entry in re.split("[,;]", text)]
    names = [name.strip() for name, _, _ in entries]
    variables = [_variable(declaration.strip()) for _, _, declaration in entries]
    if not any(names):
        return variables * dim if len(variables) == 1 and dim else variables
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


def read_criteria(texts: Sequence[str]) -> list[Criterion]:
    """Read criteria as they are written in Python. The text is parsed, and never run."""
    try:
        return [_criterion(ast.parse(text.strip(), mode="eval").body) for text in texts]
    except (SyntaxError, TypeError, ValueError) as error:
        raise ValueError(f"--stop takes, for example, 'Diff(1e-6)' or 'MaxDist(share=0.5) & NoAcc': {error}") from None


def _criterion(node: ast.expr) -> Criterion:
    match node:
        case ast.BinOp(left, ast.BitAnd(), right):
            return _criterion(left) & _criterion(right)
        case ast.BinOp(left, ast.BitOr(), right):
            return _criterion(left) | _criterion(right)
        case ast.Name(name):
            return look_up("criterion", name, _CRITERIA)()
        case ast.Call(ast.Name(name), arguments, keywords):
            named = {str(keyword.arg): ast.literal_eval(keyword.value) for keyword in keywords}
            return look_up("criterion", name, _CRITERIA)(*map(ast.literal_eval, arguments), **named)
    raise ValueError(f"{ast.unparse(node)!r} is not a criterion")
