"""Zitzler, Deb and Thiele's problems with two objectives."""

from hybridopt.problems.benchmark import Entry

ENTRIES: dict[str, Entry] = {}
