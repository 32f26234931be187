"""A setup as JSON, and the check that a resumed run has the setup that it started with."""

import hashlib
import json
import platform
import reprlib
from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from hybridopt.agents.registry import AGENTS
from hybridopt.control import rule_base
from hybridopt.control.evolution import METAPARAMETERS
from hybridopt.control.registry import CONTROLLERS
from hybridopt.core import files, plugins
from hybridopt.core.arrays import Array
from hybridopt.core.box import Box
from hybridopt.core.outputs import Outputs
from hybridopt.core.parameters import Parameter, check_options, defaults
from hybridopt.core.problem import Problem
from hybridopt.core.space import Space
from hybridopt.core.state import encode
from hybridopt.core.task import Task
from hybridopt.engine.allocation import TEAM_PARAMETERS
from hybridopt.engine.setup import Arguments, Setup, read_setup
from hybridopt.engine.team import Role

T = TypeVar("T")

MANIFEST = "manifest.json"
_KIND = "run"
_VERSION = 1
_PACKAGES = ("hybridopt", "numpy", "scipy", "torch", "numba", "pyarrow", "ray")


def new_manifest(setup: Setup, problem: Problem, source: str | None) -> dict[str, Any]:
    """Describe a run; `source` is the `file.py:function` that the command line loaded its problem from."""
    return files.stamp(_KIND, _VERSION) | {
        "problem": {
            "name": str(problem.name),
            "best_known": None if problem.best_known is None else float(problem.best_known),
            "batch": bool(problem.batch),
            "args": list(map(_digest, problem.args)),
            "recipe": getattr(problem, "recipe", None),
            "source": source,
        },
        "versions": {"python": platform.python_version()} | {name: _version_of(name) for name in _PACKAGES},
        "settings": settings_of(setup),
    }


def check_same_problem(manifest: Mapping[str, Any], problem: Problem, source: Path) -> None:
    """Compare all that can be compared; the function itself cannot."""
    stored, recipe = manifest["problem"], getattr(problem, "recipe", None)
    refusal = f"{source} cannot be resumed with"
    if stored["recipe"] and recipe and stored["recipe"] != recipe:
        raise ValueError(f"{refusal} another problem: it was {stored['recipe']}, not {recipe}")
    space, outputs = signature_of(manifest["settings"], source)
    if not np.array_equal(problem.bounds, space.bounds):
        raise ValueError(f"{refusal} other bounds")
    for difference in _differences(_signature(space, outputs), _signature(problem.space, problem.outputs), ""):
        raise ValueError(f"{refusal} another kind of problem: {difference}")
    if stored["args"] != list(map(_digest, problem.args)):
        raise ValueError(f"{refusal} other args: give its objective the {len(stored['args'])} that it started with")


def read_manifest(directory: Path) -> dict[str, Any]:
    path = Path(directory) / MANIFEST
    if not path.is_file():
        raise FileNotFoundError(f"{directory} is not a run directory: it has no {MANIFEST}")
    manifest = files.read_document(path, _KIND, _VERSION)
    for key, parts in [
        ("problem", {"name", "batch", "args", "recipe", "source"}),
        ("settings", {"bounds", "agents", "budgets"}),
    ]:
        if not (isinstance(manifest.get(key), dict) and parts <= manifest[key].keys()):
            raise ValueError(f"{path} is damaged: {key} is missing or incomplete")
    return manifest


def settings_of(setup: Setup) -> dict[str, Any]:
    settings = {
        "seed": setup.seed,
        "budgets": setup.budgets,
        "target": setup.target,
        "controller": setup.controller,
        "in_flight": setup.in_flight,
        "asynchronous": setup.asynchronous,
        "stepwise": setup.stepwise,
        **_signature(setup.space, setup.outputs),
        "agents": {
            role.label: {
                "method": role.agent.name,
                "options": role.options,
                "pinned": role.pinned,
                "evolution": role.evolution,
            }
            for role in setup.roles
        },
        "team": setup.team,
        "x0": setup.x0.tolist(),
        "known": {"x": setup.known.x.tolist(), "f": setup.outputs.values(setup.known).tolist()},
        "rule_base": None if setup.rule_base is None else rule_base.to_document(setup.rule_base),
    }
    return dict(json.loads(json.dumps(settings)))  # tuples become lists, as they are once stored


def signature_of(settings: Mapping[str, Any], source: Path) -> tuple[Space, Outputs]:
    """Return the problem's variables and outputs. What is not stated is plain."""
    try:
        plain: dict[str, Any] = {"integer": [], "log": [], "tables": [], "names": None}
        return Space.from_document(plain | dict(settings)), Outputs(**settings.get("outputs", {}))
    except (LookupError, TypeError, ValueError) as error:
        raise ValueError(f"{source} is damaged: its problem cannot be read ({error!r})") from None


def setup_from(settings: Mapping[str, Any], source: Path) -> Setup:
    """Rebuild a stored setup. Its agents must be built in or registered."""
    try:
        if not settings["agents"]:
            raise KeyError("agents")
        space, outputs = signature_of(settings, source)
        task = Task(Box(space), _budgets(settings)[0][1], len(settings["agents"]), outputs)
        x0, known = (np.array(x, dtype=float).reshape(-1, space.dim) for x in (settings["x0"], settings["known"]["x"]))
        return Setup(
            space=space,
            outputs=outputs,
            roles=tuple(_role(label, stored, task) for label, stored in settings["agents"].items()),
            team=_checked("team", TEAM_PARAMETERS, settings["team"], task),
            steering=_registered("controller", settings["controller"], CONTROLLERS),
            rule_base=settings["rule_base"] and rule_base.from_document(settings["rule_base"], "its rule base"),
            budgets=_budgets(settings),
            target=settings["target"],
            seed=int(settings["seed"]),
            x0=x0,
            known=outputs.probes(
                known, np.array(settings["known"]["f"], dtype=float).reshape(len(known), *outputs.shape)
            ),
            in_flight=int(settings["in_flight"]),
            asynchronous=bool(settings["asynchronous"]),
            stepwise=bool(settings.get("stepwise")),
        )
    except (KeyError, TypeError, AttributeError) as error:
        raise ValueError(f"{source} is damaged: its settings cannot be read ({error!r})") from None


def resumed_setup(settings: Mapping[str, Any], problem: Problem, arguments: Arguments, source: Path) -> Setup:
    """Return the stored run's setup, or refuse if `arguments` ask for another. Their budget is not looked at."""
    try:
        budgets = _budgets(settings)
        unstated = {name: settings[name] for name in ("seed", "in_flight", "asynchronous")}
    except (KeyError, TypeError) as error:
        raise ValueError(f"{source} is damaged: its settings cannot be read ({error!r})") from None
    unstated = {name: value for name, value in unstated.items() if getattr(arguments, name) is None}
    arguments = replace(arguments, budget=budgets[0][1], stepwise=settings.get("stepwise"), **unstated)
    setup = replace(read_setup(problem.space, problem.outputs, arguments), budgets=budgets)
    for difference in _differences(settings, settings_of(setup), ""):
        raise ValueError(f"{source} cannot be resumed with other settings: {difference}")
    return setup


def _signature(space: Space, outputs: Outputs) -> dict[str, Any]:
    return space.to_document() | {"outputs": asdict(outputs)}


def _budgets(settings: Mapping[str, Any]) -> tuple[tuple[int, int], ...]:
    budgets = tuple((int(start), int(budget)) for start, budget in settings["budgets"])
    if not budgets or budgets[0][0] != 0 or budgets[0][1] < 1:
        raise TypeError("the first budget must be positive and start at 0")
    return budgets


def _registered(kind: str, name: Any, table: Mapping[str, T]) -> T:
    if not plugins.knows(table, name):
        raise ValueError(f"the run has the {kind} {name!r}, which must first be given to hybridopt.register")
    return table[name]


def _role(label: str, stored: Mapping[str, Any], task: Task) -> Role:
    agent = _registered("agent", stored["method"], AGENTS)
    options, evolution = (
        _checked(label, agent.parameters, stored["options"], task),
        _checked(label, METAPARAMETERS, stored["evolution"], task),
    )
    return Role(label, agent, options, list(stored["pinned"]), evolution)


def _checked(owner: str, declared: Mapping[str, Parameter], stored: Mapping[str, Any], task: Task) -> dict[str, Any]:
    """A parameter that is newer than the file takes its default."""
    return defaults(declared, task) | check_options(owner, declared, stored)


def _differences(stored: Any, given: Any, where: str) -> Iterator[str]:
    """Settings that are newer than the file are not compared."""
    if isinstance(stored, dict) and isinstance(given, dict):
        if list(stored) == list(given) if where in ("agents", "rule_base.rules") else stored.keys() <= given.keys():
            for key in stored:
                yield from _differences(stored[key], given[key], f"{where}.{key}" if where else key)
            return
        stored, given = list(stored), list(given)
    if stored != given:
        yield f"{where or 'the list of settings'} was {reprlib.repr(stored)}, not {reprlib.repr(given)}"


def _digest(argument: Any) -> str:
    """Identify plain data by its content, and anything else by its type."""
    arrays: list[Array] = []
    try:
        digest = hashlib.sha256(json.dumps(encode(argument, arrays)).encode())
    except (TypeError, RecursionError):
        return type(argument).__name__
    for array in arrays:
        digest.update(array.tobytes())
    return digest.hexdigest()[:16]


def _version_of(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None
