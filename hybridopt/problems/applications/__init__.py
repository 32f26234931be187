"""Engineering problems from Chakraborty's Advances in Differential Evolution."""

from hybridopt.problems.benchmark import Entry

ENTRIES: dict[str, Entry] = {}
