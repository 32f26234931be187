"""Koh's Sioux Falls instance."""

from hybridopt.problems.benchmark import Entry

ENTRIES: dict[str, Entry] = {}
