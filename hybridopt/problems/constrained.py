"""The constrained g problems."""

from hybridopt.problems.benchmark import Entry

ENTRIES: dict[str, Entry] = {}
