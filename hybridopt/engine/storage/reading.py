"""Reading a run directory without changing it."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa

from hybridopt.core.arrays import Floats
from hybridopt.core.outputs import Outputs
from hybridopt.core.probes import OTHER_LABELS
from hybridopt.core.space import Space
from hybridopt.engine.storage.history_log import HISTORY, SCHEMA
from hybridopt.engine.storage.journal import Journal
from hybridopt.engine.storage.manifest import MANIFEST, read_manifest
from hybridopt.engine.storage.parts import parts_in
from hybridopt.engine.storage.probe_log import PROBES, logged_counts, read_part
from hybridopt.engine.storage.settings import signature_of
from hybridopt.engine.storage.summary import read_summary

__all__ = ["evaluated_points", "is_run_directory", "read_history", "read_manifest", "read_signature", "read_summary"]


def is_run_directory(path: Path) -> bool:
    return (Path(path) / MANIFEST).is_file() and (Path(path) / PROBES).is_dir()


def read_signature(run_dir: Path) -> tuple[Space, Outputs]:
    """Return the variables of a run's problem, and what its values mean."""
    return signature_of(read_manifest(run_dir)["settings"], run_dir)


def read_history(run_dir: Path) -> pa.Table:
    tables = [part.read().replace_schema_metadata() for part in parts_in(Path(run_dir) / HISTORY, whole=False)]
    return pa.concat_tables([SCHEMA.empty_table(), *tables])


def evaluated_points(run_dir: Path) -> Iterator[tuple[Floats, Floats]]:
    """Yield all points and values in batches, with those that a killed run left in its journal."""
    settings = read_manifest(run_dir)["settings"]
    sound = []
    for part in parts_in(run_dir / PROBES, whole=False):
        try:
            yield from ((own.x, own.values) for _, own in read_part(part, [*settings["agents"], *OTHER_LABELS]))
            sound.append(part)
        except ValueError:
            warnings.warn(f"{part.path} is damaged, so its points are left out", stacklevel=2)
    unlogged, _ = Journal(run_dir, *signature_of(settings, run_dir)).unlogged(logged_counts(sound))
    yield from ((own.x, own.values) for own in unlogged)
