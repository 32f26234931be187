import os
import subprocess
import sys
from typing import ClassVar

import numpy as np
import pytest

import hybridopt
from hybridopt import problems, testing
from hybridopt.testing import agents as agent_checks
from hybridopt.testing.runs import sphere, watched

PLUGIN = '''
import hybridopt
from hybridopt.agents.de.classic import DifferentialEvolution

@hybridopt.register
class Mine(DifferentialEvolution):
    name = "mine"

@hybridopt.register
class Steady(hybridopt.Controller):
    name = "steady"

    def choose(self, count, situation):
        return {"F": 0.5}

@hybridopt.register
def tilted_plane(dim=3, tilt=1.0):
    """A plane."""
    return hybridopt.Problem(lambda x: tilt * x.sum(), [(0, 1)] * dim)
'''


class Keeper(hybridopt.Controller):
    """A member keeps its settings while they work."""

    name = "keeper"

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.values, self.failed = {}, np.empty(0, dtype=bool)

    def choose(self, count, situation):
        fresh = {name: gene.sample(self.rng, count, self.dim) for name, gene in self.genes.items()}
        kept = self.values if len(self.failed) == count else fresh
        self.values = {
            name: np.where(self.failed if kept is self.values else True, fresh[name], kept[name]) for name in fresh
        }
        return self.values

    def reward(self, progress):
        self.failed = progress <= 0


@pytest.mark.parametrize("check", testing.CONTROLLER_CHECKS)
@pytest.mark.parametrize("controller", ["fixed", "random", "rules", Keeper])
def test_controllers_keep_their_contract(controller, check):
    check(controller)


def test_a_controllers_choice_reaches_the_agent_and_is_checked():
    class Constant(hybridopt.Controller):
        name, scale = "constant", 0.55

        def choose(self, count, situation):
            assert set(situation) == {"spent", "success", "spread", "stagnation"}
            return {"F": self.scale, "absent": 1}

    steered, pinned = watched("de", sphere, controller=Constant)[1], watched("de", sphere, options={"F": 0.55})[1]
    assert np.array_equal(steered, pinned)
    Constant.scale = 7
    with pytest.raises(ValueError, match="controller constant's F must be a number from 0 to 2"):
        watched("de", sphere, controller=Constant)


def test_the_checks_catch_a_careless_agent():
    class Careless(hybridopt.Agent):
        name = "careless"

        def start(self, turn):
            yield np.random.random((5, self.box.dim))  # noqa: NPY002

        step = start

    failed = set()
    for check in testing.AGENT_CHECKS:
        try:
            check(Careless)
        except AssertionError:
            failed.add(check.__name__)
    assert {"it_beats_random_search", "the_seed_alone_decides", "saving_changes_nothing_under_any_controller"} <= failed


def test_a_registered_problem_takes_its_options_and_keeps_its_traits():
    @hybridopt.register
    def my_peak(dim=2, height=1.0):
        return hybridopt.Problem(lambda x: height - x @ x, [(-1, 1)] * dim, maximize=True, best_known=height)

    problem = problems.get("my-peak", dim=4, height=3)
    assert (problem([0, 0, 0, 1]), problem.outputs.maximize) == (2, True)
    assert problem.recipe == {"name": "my-peak", "dim": 4, "height": 3}
    for check in testing.PROBLEM_CHECKS:
        check("my-peak")


@pytest.mark.parametrize(
    ("subject", "name", "message"),
    [
        (sphere, "mine", "default for each of its arguments"),
        (lambda: None, "mine", "must return a Problem"),
        (lambda: None, "sphere", "built-in problem"),
        (type("Unnamed", (hybridopt.Controller,), {}), None, "Unnamed.name must be"),
        (3, None, "register takes"),
    ],
)
def test_a_bad_registration_is_refused(subject, name, message):
    with pytest.raises((TypeError, ValueError), match=message):
        hybridopt.register(subject, name)


def test_an_installed_package_is_found_by_its_entry_point(tmp_path):
    (tmp_path / "my_plugin.py").write_text(PLUGIN)
    (info := tmp_path / "my_plugin-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: my-plugin\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[hybridopt.plugins]\nbroken = no_such_module\nmine = my_plugin\n")
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}

    def command(*words):
        call = [sys.executable, "-m", "hybridopt", *words]
        return subprocess.run(call, env=environment, cwd=tmp_path, capture_output=True, text=True, check=True)

    run = command(
        "run", "tilted-plane", "--method", "mine", "--controller", "steady", "--budget", "50", "--run-dir", "r"
    )
    assert "the plug-in broken (no_such_module) could not be loaded" in run.stderr
    assert "77" in command("resume", "r", "--budget", "77").stdout


class Sampler(hybridopt.Agent):
    name = "sampler"

    def start(self, turn):
        self.population = yield from self.populate(turn, 4)

    def step(self, turn):
        self.population = yield self.box.sample(self.rng, 4)


def test_an_attribute_may_be_called_population():
    assert watched(Sampler, sphere)[0].nfev == 400


def test_slips_in_an_agent_are_named():
    class Bare(Sampler):
        def population(self):
            return np.zeros((4, 2))

    class Hasty(Sampler):
        def start(self, turn):
            yield self.populate(turn, 4)

    for agent, message in [(Bare, "must return Probes, not ndarray"), (Hasty, "write `yield from`")]:
        with pytest.raises(TypeError, match=message):
            watched(agent, sphere)


def test_a_subclass_cannot_take_its_parents_name_by_accident():
    hybridopt.register(Sampler)
    with pytest.raises(ValueError, match="inherits the name 'sampler'"):
        hybridopt.register(type("Second", (Sampler,), {}))


def test_the_checks_notice_unused_steering_and_a_goal_that_is_not_served():
    class Deaf(Sampler):
        parameters: ClassVar = {"F": hybridopt.Real(0, 1, default=0.5, steered=True)}
        goals = ("value", "duel")

    with pytest.raises(AssertionError, match="rules can have no effect"):
        agent_checks.it_draws_its_steered_parameters(Deaf)
    with pytest.raises(ValueError, match="must yield shape"):
        agent_checks.it_seeks_the_goals_that_it_declares(Deaf)
