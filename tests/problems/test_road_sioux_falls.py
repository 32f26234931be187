import json
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize

from hybridopt import problems
from hybridopt.problems.roads.design import CapacityDesign

FOLDER = Path(__file__).parents[3] / "shared" / "data" / "tntp" / "SiouxFalls"
NET, TRIPS = FOLDER / "SiouxFalls_net.tntp", FOLDER / "SiouxFalls_trips.tntp"


@pytest.fixture(scope="module")
def problem():
    if not FOLDER.is_dir():
        pytest.skip(f"there is no {FOLDER}")
    return problems.get("roads-sioux-falls", path=FOLDER)


def like(problem, network, **changes):
    settings = {"exponent": 2, "cost_weight": 0.001, **changes}
    return CapacityDesign(network, problem.fun.candidates, problem.fun.costs, 25, **settings)


def test_instance_has_its_check_values(problem):
    network, candidates = problem.fun.network, problem.fun.candidates
    assert (network.demand.sum(), np.count_nonzero(network.demand)) == (pytest.approx(396.76), 528)
    assert network.tails[candidates].tolist() == [6, 7, 8, 8, 9, 10, 10, 13, 16, 24]
    assert network.heads[candidates].tolist() == [8, 8, 6, 7, 10, 9, 16, 24, 10, 13]
    assert problem([[0] * 10, [5] * 10, problem.best_x]) == pytest.approx([101.061526, 83.037297, 80.740281], abs=1e-6)
    assert problem(problem.best_x) == pytest.approx(problem.best_known, abs=1e-6)


def test_other_variants_in_circulation_have_their_check_values(problem):
    public, koh = problems.read_tntp(NET, TRIPS), problem.fun.network
    b = replace(koh, demand=public.demand * 1.1 / 1000)
    c = replace(b, free_time=public.free_time / 100, delay=public.delay / 100, capacity=public.capacity / 1000)
    designs = np.array([[0] * 10, [5] * 10, problem.best_x])
    assert like(problem, b)(designs) == pytest.approx([100.968990, 83.014209, 80.701783], abs=1e-6)
    assert like(problem, c)(designs) == pytest.approx([99.941270, 82.110420, 79.920690], abs=1e-6)
    rounded = replace(koh, capacity=koh.capacity.round(4))
    assert like(problem, rounded).value(0) == pytest.approx(101.061418, abs=1e-6)


def test_linear_cost_does_not_fit_the_papers_result(problem):
    linear = like(problem, problem.fun.network, exponent=1)
    found = minimize(linear.value, np.full(10, 12), bounds=problem.bounds, options={"eps": 1e-4, "maxiter": 12})
    assert found.fun < 70.96


@pytest.mark.parametrize(("gap", "error"), [(1e-4, 0.1), (1e-6, 1e-3), (1e-8, 1e-5), (1e-10, 1e-7)])
def test_warm_start_is_as_near_a_tight_cold_one_as_the_gap_suggests(problem, gap, error):
    designs = np.random.default_rng(0).uniform(0, 25, (6, 10))
    exact = like(problem, problem.fun.network, gap=1e-13, warm_start=False)(designs)
    assert like(problem, problem.fun.network, gap=gap)(designs) == pytest.approx(exact, abs=error)


def test_design_has_the_same_bits_in_any_order_and_any_copy(problem):
    designs = np.random.default_rng(0).uniform(0, 25, (4, 10))
    values = problem(designs).tolist()
    assert problem(designs[::-1]).tolist() == values[::-1]
    assert pickle.loads(pickle.dumps(problem))(designs).tolist() == values
    assert problems.get(**json.loads(json.dumps(problem.recipe)))(designs).tolist() == values


@pytest.mark.parametrize("path", [FOLDER.parent, NET])
def test_path_may_be_the_collection_or_a_file(problem, path):
    assert problems.get("roads-sioux-falls", path=str(path)).recipe == problem.recipe


@pytest.mark.parametrize("options", [{}, {"path": "no such folder"}])
def test_missing_files_come_with_their_address(options):
    with pytest.raises(ValueError, match="bstabler/TransportationNetworks"):
        problems.get("roads-sioux-falls", **options)


@pytest.mark.usefixtures("problem")
def test_altered_files_are_not_passed_off_as_the_instance(tmp_path):
    (tmp_path / NET.name).write_text(NET.read_text().replace("4958.180928", "5958.180928"))
    (tmp_path / TRIPS.name).write_text(TRIPS.read_text())
    with pytest.raises(ValueError, match="differ from the public ones"):
        problems.get("roads-sioux-falls", path=tmp_path)
