"""The outcome of a run as JSON."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from hybridopt.core import files
from hybridopt.engine.result import Result

SUMMARY = "result.json"
_KIND = "result"
_VERSION = 1


def summary_of(result: Result) -> dict[str, Any]:
    """Return the result in JSON's types."""
    return files.stamp(_KIND, _VERSION) | {
        **{name: _storable(np.asarray(getattr(result, name)).tolist()) for name in ("x", "fun", "violation")},
        **{
            name: getattr(result, name)
            for name in ("names", "nfev", "success", "message", "seed", "failed", "repeated")
        },
        "agents": {label: asdict(contribution) for label, contribution in result.agents.items()},
        "trace": [[int(nfev), _storable(best)] for nfev, best in result.trace.tolist()],
    }


def write_summary(run_dir: Path, result: Result) -> None:
    files.write_document(run_dir / SUMMARY, summary_of(result))


def read_summary(run_dir: Path) -> dict[str, Any] | None:
    """Return the result as it was when the run last ended or was interrupted; a killed run has none."""
    from hybridopt.engine.storage import schema

    path = Path(run_dir) / SUMMARY
    if not path.exists():
        return None
    summary: dict[str, Any] = {"violation": 0.0, "names": None} | files.read_document(path, _KIND, _VERSION)
    schema.check(schema.Summary, summary, path)
    try:
        trace = [[int(nfev), float(best)] for nfev, best in summary["trace"]]
        numbers = {name: np.array(summary[name], dtype=float).tolist() for name in ("x", "fun", "violation")}
        return summary | numbers | {"trace": trace}
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{path} is damaged: {error!r}") from None


def _storable(numbers: Any) -> Any:
    """JSON has no NaN or infinity, so those are spelled out."""
    if isinstance(numbers, list):
        return list(map(_storable, numbers))
    return numbers if math.isfinite(numbers) else str(numbers)
