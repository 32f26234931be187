"""`hybridopt list`."""

import inspect
from collections.abc import Mapping
from typing import Any

import click

from hybridopt.agents import auto
from hybridopt.agents.registry import AGENTS, TEAMS, methods
from hybridopt.cli.display import table
from hybridopt.cli.errors import refusing
from hybridopt.cli.printing import json_option, json_printer
from hybridopt.core import plugins
from hybridopt.core.names import look_up
from hybridopt.core.parameters import Parameter
from hybridopt.engine.team import declarations, read_agents
from hybridopt.problems.catalogue import CATALOGUE

Document = dict[str, Any]

_KINDS = {
    "duel": "pairwise comparisons",
    "front": "several objectives",
    "noisy": "noise",
    "constrained": "constraints",
    "discrete": "integers or tables",
    "continuous": "none of these",
}


@click.command("list")
@click.argument("name", required=False)
@json_option
def listing(name: str | None, as_json: bool) -> None:
    """List the methods and problems, or the options of the one called NAME."""
    with refusing(), json_printer(as_json) as printer:
        document = _document(name)
        if printer:
            printer(document)
        else:
            click.echo("\n\n".join(_AS_TEXT[key](part) for key, part in document.items()))


def _document(name: str | None) -> Document:
    plugins.load()
    overviews = {"methods": _methods, "problems": _problems}
    if name is None or name in overviews:
        return {key: overview() for key, overview in overviews.items() if name in (None, key)}
    look_up("method or problem", name, dict.fromkeys([*methods(), *CATALOGUE, *overviews]))
    if name in CATALOGUE:
        entry = CATALOGUE[name]
        return {"about": entry.summary, "defaults": {"dim": entry.dim, **entry.options}}
    if name in AGENTS:
        return {"about": inspect.getdoc(AGENTS[name]) or "", "options": {name: _options(AGENTS[name].parameters)}}
    if name == auto.AUTO:
        about = "The team is that of the first row that fits the problem. `hybridopt list MEMBER` gives its options."
        return {"about": about, "teams": {kind: auto.members(kind) for kind in _KINDS}}
    return {"options": {section: _options(own) for section, own in declarations(read_agents(name)).items()}}


def _methods() -> Document:
    teams = {name: f"A team of {', '.join(members)}." for name, members in TEAMS.items()}
    agents = {name: (inspect.getdoc(agent) or "").partition("\n")[0] for name, agent in AGENTS.items()}
    return {auto.AUTO: "The team that measures best on each kind of problem.", **teams, **agents}


def _problems() -> Document:
    return {name: {"dim": entry.dim, "about": entry.summary} for name, entry in CATALOGUE.items()}


def _options(parameters: Mapping[str, Parameter]) -> Document:
    """A default that depends on the problem is given as None."""
    return {
        name: {
            "values": parameter.describe(),
            "default": None if callable(parameter.default) else parameter.default,
            "steered": parameter.steered,
            "about": parameter.about,
        }
        for name, parameter in parameters.items()
    }


def _options_text(section: str, options: Document) -> str:
    lines = [f"Options of {section} (* marks those that rules can steer):"]
    for name, option in options.items():
        default = "" if option["default"] is None else f"; default {option['default']}"
        lines.append(f"  {name}{'*' if option['steered'] else ''}: {option['values']}{default}")
        lines.append(click.wrap_text(option["about"], 100, " " * 6, " " * 6))
    return "\n".join(lines)


_AS_TEXT: dict[str, Any] = {
    "about": str,
    "methods": lambda part: table(list(part.items()), ["method", ""]),
    "problems": lambda part: table([(name, *own.values()) for name, own in part.items()], ["problem", "dim", ""]),
    "defaults": lambda part: table([(name, str(value)) for name, value in part.items()], ["option", "default"]),
    "teams": lambda part: table([(_KINDS[kind], ", ".join(team)) for kind, team in part.items()], ["with", "team"]),
    "options": lambda part: "\n\n".join(_options_text(*section) for section in part.items()),
}
