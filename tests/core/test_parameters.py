import numpy as np
import pytest

from hybridopt import Choice, Integer, Real


@pytest.mark.parametrize(
    "gene",
    [
        Real(0, 10, default=1, useful=(2, 3)),
        Real(0, 10, default=1, useful=(1e-6, 1), log=True),
        Integer(1, 100, default=1, useful=(4, 9)),
    ],
)
def test_breeding_stays_within_the_useful_range(gene):
    rng = np.random.default_rng(0)
    first, second = gene.sample(rng, 500, 1), gene.sample(rng, 500, 1)
    children, mutants = gene.cross(rng, first, second), gene.mutate(rng, first)
    assert (children >= np.minimum(first, second) * (1 - 1e-12)).all()
    assert (children <= np.maximum(first, second) * (1 + 1e-12)).all()
    assert (mutants != first).any()
    for column in (first, children, mutants):
        assert gene.useful[0] <= column.min() <= column.max() <= gene.useful[1]
        assert [gene.check("gene", value) for value in column] == column.tolist()


def test_a_log_scale_spreads_over_the_decades():
    genes = Real(0, 1, default=1, useful=(1e-6, 1), log=True).sample(np.random.default_rng(0), 4000, 1)
    assert np.mean(genes < 1e-3) == pytest.approx(0.5, abs=0.03)


def test_a_choice_comes_from_a_parent():
    gene = Choice(["a", "bb", "ccc"], default="a")
    assert set(gene.cross(np.random.default_rng(0), np.full(50, "a"), np.full(50, "ccc"))) == {"a", "ccc"}


@pytest.mark.parametrize("value", [np.nan, np.inf, -1, "3", None, True, 1j, [1], 10**400])
def test_a_bad_number_is_refused_by_name(value):
    with pytest.raises(ValueError, match="size must be a number of at least 0"):
        Real(0, np.inf, default=1).check("size", value)


def test_a_switch_takes_no_numbers():
    with pytest.raises(ValueError, match="must be False or True"):
        Choice([False, True], default=True).check("switch", 1)


def test_a_declaration_that_cannot_be_searched_is_refused():
    with pytest.raises(ValueError, match="positive range"):
        Real(0, 1, default=1, log=True)


def test_an_integer_with_fractional_ends_varies_within_them():
    genes = Integer(0.5, 3.5).mutate(np.random.default_rng(0), np.array([1, 3] * 500))
    assert set(genes) == {1, 2, 3}
