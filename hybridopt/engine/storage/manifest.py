"""The file that says what a run directory holds."""

import hashlib
import json
import platform
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

from hybridopt.core import files
from hybridopt.core.arrays import Array
from hybridopt.core.problem import Problem
from hybridopt.core.state import encode
from hybridopt.engine.setup import Setup
from hybridopt.engine.storage.settings import check_same_signature, settings_of

MANIFEST = "manifest.json"
_KIND = "run"
_VERSION = 1
_PACKAGES = ("hybridopt", "numpy", "scipy", "torch", "numba", "pyarrow", "ray")


def new_manifest(setup: Setup, problem: Problem, source: str | None) -> dict[str, Any]:
    """Describe a run; `source` is the `file.py:function` that the command line loaded its problem from."""
    return files.stamp(_KIND, _VERSION) | {
        "problem": {
            "name": str(problem.name),
            "best_known": problem.best_known,
            "batch": bool(problem.batch),
            "args": list(map(_digest, problem.args)),
            "recipe": getattr(problem, "recipe", None),
            "source": source,
        },
        "versions": {"python": platform.python_version()} | {name: _version_of(name) for name in _PACKAGES},
        "settings": settings_of(setup),
    }


def check_same_problem(manifest: Mapping[str, Any], problem: Problem, source: Path) -> None:
    """Compare all that can be compared; the function itself cannot."""
    stored, recipe = manifest["problem"], getattr(problem, "recipe", None)
    refusal = f"{source} cannot be resumed with"
    if stored["recipe"] and recipe and stored["recipe"] != recipe:
        raise ValueError(f"{refusal} another problem: it was {stored['recipe']}, not {recipe}")
    check_same_signature(manifest["settings"], problem, source)
    if stored["args"] != list(map(_digest, problem.args)):
        raise ValueError(f"{refusal} other args: give its objective the {len(stored['args'])} that it started with")


def read_manifest(directory: Path) -> dict[str, Any]:
    from hybridopt.engine.storage import schema

    path = Path(directory) / MANIFEST
    if not path.is_file():
        raise FileNotFoundError(f"{directory} is not a run directory: it has no {MANIFEST}")
    manifest = files.read_document(path, _KIND, _VERSION)
    schema.check(schema.Manifest, manifest, path)
    return manifest


def _digest(argument: Any) -> str:
    """Identify plain data by its content, and anything else by its type."""
    arrays: list[Array] = []
    try:
        digest = hashlib.sha256(json.dumps(encode(argument, arrays)).encode())
    except (TypeError, RecursionError):
        return type(argument).__name__
    for array in arrays:
        digest.update(array.tobytes())
    return digest.hexdigest()[:16]


def _version_of(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None
