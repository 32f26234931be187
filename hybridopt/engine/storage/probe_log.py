"""Every merged evaluation, in Parquet."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hybridopt.core import files
from hybridopt.core.arrays import Floats
from hybridopt.core.probes import OTHER_LABELS
from hybridopt.engine.batches import Evaluations, Status
from hybridopt.engine.setup import Setup
from hybridopt.engine.storage.parts import Part, end_of, part_path, parts_in, write_table

PROBES = "probes"
_UNFINISHED = "unfinished.parquet"
_STAMP = files.stamp("probes", 1)
_STATUS_NAMES = [status.name.lower() for status in Status]


class ProbeLog:
    """Buffers whole rounds, and writes them as parts.

    Attributes:
        counts: The evaluations of each author that are on disk.
    """

    def __init__(self, run_dir: Path, setup: Setup) -> None:
        self._directory = run_dir / PROBES
        self._labels, self._outputs, self._names = setup.labels, setup.outputs, setup.space.names
        self.parts = parts_in(self._directory)
        self.counts = logged_counts(self.parts)
        self._buffer: list[tuple[int, Evaluations]] = []
        self.buffered_bytes = 0

    @property
    def end(self) -> int:
        return end_of(self.parts)

    def add(self, round_number: int, first: int, evaluated: Sequence[Evaluations]) -> None:
        """Take a round whose first index is `first`, unless it is a replay of one that is already on disk."""
        if first >= self.end:
            self._buffer += [(round_number, own) for own in evaluated]
            self.buffered_bytes += sum(own.x.nbytes + own.values.nbytes + 56 * len(own) for own in evaluated)

    def flush(self) -> None:
        if not self._buffer:
            return
        table = self._table(self._buffer)
        counts = self.counts | {own.author: int(own.sequence[-1]) + 1 for _, own in self._buffer}
        part = Part(part_path(self._directory, self.end, self.end + len(table)), self.end, self.end + len(table))
        write_table(part.path, table, _STAMP | {"evaluations": list(counts.items())})
        self._buffer, self.buffered_bytes, self.parts, self.counts = [], 0, [*self.parts, part], counts

    def show_unfinished(self, evaluated: Sequence[Evaluations]) -> None:
        """Let readers see the evaluations of a round that was cut short, under provisional indices."""
        if evaluated:
            write_table(self._directory / _UNFINISHED, self._table([(-1, own) for own in evaluated]), _STAMP)

    def hide_unfinished(self) -> None:
        self._directory.mkdir(exist_ok=True)
        (self._directory / _UNFINISHED).unlink(missing_ok=True)

    def _table(self, rows: Sequence[tuple[int, Evaluations]]) -> pa.Table:
        whole = Evaluations.join([own for _, own in rows])
        sizes = [len(own) for _, own in rows]
        authors = np.repeat([own.author % len(self._labels) for _, own in rows], sizes)
        return pa.table(
            {
                "index": self.end + np.arange(len(whole)),
                "round": np.repeat([round_number for round_number, _ in rows], sizes),
                "agent": pa.array(self._labels).take(authors),
                "sequence": whole.sequence,
                **self._point_columns(whole.x),
                **self._value_columns(whole.values),
                "status": pa.array(_STATUS_NAMES).take(whole.status),
            }
        )

    def _point_columns(self, points: Floats) -> dict[str, Any]:
        sides = ("x", "rival") if self._outputs.pairwise else ("x",)
        columns = dict(zip(sides, map(_lists, np.hsplit(points, len(sides))), strict=True))
        return columns | {f"x_{name}": points[:, variable] for variable, name in enumerate(self._names or ())}

    def _value_columns(self, values: Floats) -> dict[str, Any]:
        outputs = self._outputs
        objectives, constraints = np.hsplit(values.reshape(len(values), outputs.width), [outputs.objectives])
        columns = {"f": _lists(objectives) if outputs.objectives > 1 else objectives[:, 0]}
        if outputs.constrained:
            columns |= {"constraints": _lists(constraints), "violation": outputs.violation(values)}
        return columns


def logged_counts(parts: list[Part]) -> dict[int, int]:
    return dict(parts[-1].notes()["evaluations"]) if parts else {}


def read_part(part: Part, labels: Sequence[str], start: int = 0) -> Iterator[tuple[list[int], Evaluations]]:
    """Yield each author's evaluations from index `start` on, with the rounds that they belong to."""
    table = part.read().slice(max(0, start - part.first))
    for position, label in enumerate(labels):
        own = table.filter(pc.field("agent") == label)
        if len(own):
            author = position - len(labels) if label in OTHER_LABELS else position
            points, values = _matrix(own, "x", "rival"), _matrix(own, "f", "constraints")
            status = pc.index_in(own["status"], pa.array(_STATUS_NAMES)).to_numpy().astype(np.uint8)
            values = values if values.shape[1] > 1 else values[:, 0]
            yield (
                own["round"].unique().to_pylist(),
                Evaluations(author, own["sequence"].to_numpy(), points, values, status),
            )


def _lists(rows: Floats) -> pa.Array:
    return pa.FixedSizeListArray.from_arrays(rows.ravel(), rows.shape[1])


def _matrix(table: pa.Table, *names: str) -> Floats:
    """Put those of the named columns that exist side by side."""
    columns = [table[name].combine_chunks() for name in names if name in table.column_names]
    flat = [column.flatten() if pa.types.is_fixed_size_list(column.type) else column for column in columns]
    return np.hstack([column.to_numpy().reshape(len(table), -1) for column in flat])
