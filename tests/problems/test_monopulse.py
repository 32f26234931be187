import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from hybridopt import problems

PHASES = np.pi * (np.arange(15) + 0.5)


def best_grouping(cosine, groups):
    """Return the greatest directivity at one angle, and its groups, by dynamic programming over the sorted pairs."""
    fields = np.sin(PHASES * cosine)
    order = np.argsort(fields)
    sums = np.append(0, fields[order].cumsum())
    best = {off: (0.0, [off]) for off in range(15)}  # the weakest pairs may be switched off
    for _ in range(groups):
        best = {
            end: max(
                (v + 2 * (sums[end] - sums[at]) ** 2 / (end - at), [*cuts, end])
                for at, (v, cuts) in best.items()
                if at < end
            )
            for end in range(min(best) + 1, 16)
        }
    return best[15][0], np.split(order, best[15][1])[1:-1]


@pytest.mark.parametrize("subarrays", range(1, 16))
def test_best_known_is_the_exact_optimum(subarrays):
    problem = problems.get("monopulse", subarrays=subarrays)
    near = max(np.linspace(0.047, 0.049, 21), key=lambda cosine: best_grouping(cosine, subarrays)[0])
    cosine = minimize_scalar(lambda u: -best_grouping(u, subarrays)[0], (near - 1e-4, near + 1e-4)).x
    assert cosine == pytest.approx(0.048, abs=0.001)
    _, groups = best_grouping(cosine, subarrays)
    point = np.zeros(problem.dim)
    for label, pairs in enumerate(groups, 1):
        point[pairs], point[14 + label] = label, np.sin(PHASES[pairs] * cosine).mean()
    assert problem(point) == pytest.approx(problem.best_known, abs=1e-6)


def test_best_known_values_are_the_checked_ones():
    values = [problems.get("monopulse", subarrays=count).best_known for count in (1, 2, 3, 5, 10, 15)]
    assert values == pytest.approx([17.3441, 17.9535, 18.1127, 18.2147, 18.2705, 18.2707], abs=5e-5)


def test_directivity_is_the_peak_of_the_pattern_over_its_mean():
    problem = problems.get("monopulse")
    fields = np.sin(np.outer(np.linspace(0, 1, 20_001), PHASES))
    for point in np.random.default_rng(0).uniform(*problem.bounds.T, (100, 20)):
        point[:15] = point[:15].round()
        excitations = np.append(0, point[15:])[point[:15].astype(int)]
        assert np.array_equal(problem.fun.excitations(point), excitations)
        pattern = (fields @ excitations) ** 2
        assert problem(point) == pytest.approx(pattern.max() / np.trapezoid(pattern, dx=1 / 20_000), rel=2e-6)


def test_array_that_is_switched_off_has_no_directivity():
    assert problems.get("monopulse")(np.zeros(20)) == 0
