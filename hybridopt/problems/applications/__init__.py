"""Engineering problems from Chakraborty's Advances in Differential Evolution."""

from hybridopt.problems.applications import dispatch

ENTRIES = {name: entry for subject in (dispatch,) for name, entry in subject.ENTRIES.items()}
