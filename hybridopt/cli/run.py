"""`hybridopt run`."""

import re
import secrets
import time
from pathlib import Path
from typing import Any

import click

from hybridopt.cli.arguments import Count, execution_options, read_assignments, split_numbers, typed_again
from hybridopt.cli.errors import refusing
from hybridopt.cli.objectives import absolute, find_problem, is_file_reference
from hybridopt.cli.outcome import command_line, launch_for, resumable, show
from hybridopt.core.loading import load_object
from hybridopt.engine.setup import Arguments
from hybridopt.plugins import register

# A run that reuses a rule base is another run, so it takes none of these from the first.
_NOT_REPEATED = ("controller", "seed", "run_dir")


@click.command()
@click.argument("problem")
@click.option("--dim", type=Count(), help="The number of variables.")
@click.option("--bounds", metavar="LOW:HIGH[,...]", help="One range for all variables, or one for each.")
@click.option("--batch", is_flag=True, help="The function takes (n, d) points and returns n values.")
@click.option("--set", "problem_options", multiple=True, metavar="NAME=VALUE", help="An option of the problem.")
@click.option("--method", help="A method, a file.py:Agent, or a team with commas between.  [default: auto]")
@click.option("--option", "-o", "options", multiple=True, metavar="NAME=VALUE", help="Such as F=0.5 or de.F=0.5.")
@click.option("--controller", help="fixed, random, rules, or a rule-base file.")
@click.option("--config", type=click.Path(path_type=Path), help="A method with its options, as `tune` writes it.")
@click.option("--budget", type=Count(), help="Evaluations.  [default: 10,000 a variable]")
@click.option("--target", type=float, help="A value that is good enough to stop at.")
@click.option("--seed", type=int, help="Fixes the run.")
@click.option("--x0", metavar="X1,X2,...", help="A point to start from.")
@click.option("--known", type=click.Path(path_type=Path), help="An old run whose points to start from.")
@click.option("--run-dir", "--out", type=click.Path(path_type=Path), help="Where to save.  [default: under logs/]")
@click.option("--in-flight", type=Count(), help="The fewest points that an agent offers at once.")
@click.option("--asynchronous", is_flag=True, help="Keep workers busy; the run then does not repeat exactly.")
@execution_options
def run(
    problem: str,
    dim: int | None,
    bounds: str | None,
    batch: bool,
    problem_options: tuple[str, ...],
    method: str | None,
    options: tuple[str, ...],
    controller: str | None,
    config: Path | None,
    budget: int | None,
    target: float | None,
    seed: int | None,
    x0: str | None,
    known: Path | None,
    run_dir: Path | None,
    in_flight: int | None,
    asynchronous: bool,
    **execution: Any,
) -> None:
    """Minimise PROBLEM: a name from `hybridopt list`, or file.py:function.

    A function's bounds come from --bounds, or from a variable `bounds` in its file.
    """
    with refusing():
        found = find_problem(problem, dim, bounds, batch, read_assignments("--set", problem_options))
        configured = _read_config(config)
        agents = [name.strip() for name in method.split(",")] if method else []
        arguments = Arguments(
            method=[load_agent(name) for name in agents] or configured.get("method", "auto"),
            options=(configured.get("options") or {}) | read_assignments("--option", options),
            controller=controller or configured.get("controller"),
            budget=budget,
            target=target,
            seed=seed,
            x0=None if x0 is None else split_numbers("--x0", x0, ",[]"),
            known=known,
            in_flight=in_flight,
            asynchronous=asynchronous,
        )
        run_dir = run_dir or _fresh_directory(found.name)
        source = absolute(problem) if is_file_reference(problem) else None
        own_agents = [word for name in agents if is_file_reference(name) for word in ("--agent", name)]
        with resumable(run_dir, *own_agents, *typed_again(execution.__contains__)):
            result = launch_for(found, **execution).run(arguments, run_dir.absolute(), resume=False, source=source)
    show(found, result, run_dir)
    if result.rule_base:
        again = command_line(
            "run", *typed_again(lambda name: name not in _NOT_REPEATED), "--controller", run_dir / "rules.json"
        )
        click.echo(f"To reuse its rule base:\n  {again}")


def load_agent(name: str) -> str:
    """Register the agent that `file.py:Class` names, and return the name that it goes by."""
    return str(register(load_object(name)).name) if is_file_reference(name) else name


def _read_config(config: Path | None) -> dict[str, Any]:
    if config is None:
        return {}
    from hybridopt.study import read_method

    return dict(read_method(config))


def _fresh_directory(name: str) -> Path:
    safe_name = re.sub(r"[^\w-]+", "-", name).strip("-")[:60] or "run"
    return Path("logs") / f"{safe_name}-{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(2)}"
