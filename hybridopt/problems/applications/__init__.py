"""Engineering problems from Chakraborty's Advances in Differential Evolution."""

from hybridopt.problems.applications import (
    chess,
    commitment,
    dispatch,
    encoder,
    fedbatch,
    imaging,
    minima,
    monopulse,
    reentry,
    window_density,
)

ENTRIES = {
    name: entry
    for subject in (dispatch, commitment, fedbatch, monopulse, encoder, window_density, minima, imaging, chess, reentry)
    for name, entry in subject.ENTRIES.items()
}
