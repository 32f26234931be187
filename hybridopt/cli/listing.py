"""`hybridopt list`."""

import inspect
from collections.abc import Mapping

import click

from hybridopt.agents.auto import AUTO
from hybridopt.agents.registry import AGENTS, TEAMS, methods
from hybridopt.cli.errors import refusing
from hybridopt.cli.outcome import table
from hybridopt.core.names import look_up
from hybridopt.core.parameters import Parameter
from hybridopt.engine.team import declarations, read_agents
from hybridopt.problems.catalogue import CATALOGUE


@click.command("list")
@click.argument("name", required=False)
def listing(name: str | None) -> None:
    """List the methods and problems, or the options of the one called NAME."""
    overviews = {"methods": _methods, "problems": _problems}
    if name is None:
        click.echo("\n\n".join(overview() for overview in overviews.values()))
        return
    with refusing():
        look_up("method or problem", name, dict.fromkeys([*methods(), *CATALOGUE, *overviews]))
    if name in overviews:
        click.echo(overviews[name]())
    elif name in CATALOGUE:
        entry = CATALOGUE[name]
        defaults = [(option, str(value)) for option, value in {"dim": entry.dim, **entry.options}.items()]
        click.echo(f"{entry.summary}\n\n{table(defaults, ['option', 'default'])}")
    elif name in AGENTS:
        click.echo(f"{inspect.getdoc(AGENTS[name])}\n\n{_options(name, AGENTS[name].parameters)}")
    else:
        click.echo("\n\n".join(_options(*section) for section in declarations(read_agents(name)).items()))


def _methods() -> str:
    teams = [(AUTO, "The team that measures best on each kind of problem.")]
    teams += [(name, f"A team of {', '.join(members)}.") for name, members in TEAMS.items()]
    agents = [(name, (inspect.getdoc(agent) or "").partition("\n")[0]) for name, agent in AGENTS.items()]
    return table([*teams, *agents], ["method", ""])


def _problems() -> str:
    return table([(name, str(entry.dim), entry.summary) for name, entry in CATALOGUE.items()], ["problem", "dim", ""])


def _options(section: str, parameters: Mapping[str, Parameter]) -> str:
    lines = [f"Options of {section} (* marks those that rules can steer):"]
    for name, parameter in parameters.items():
        default = "" if callable(parameter.default) else f"; default {parameter.default}"
        lines.append(f"  {name}{'*' if parameter.steered else ''}: {parameter.describe()}{default}")
        lines.append(click.wrap_text(parameter.about, 100, " " * 6, " " * 6))
    return "\n".join(lines)
