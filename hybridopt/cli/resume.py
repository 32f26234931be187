"""`hybridopt resume`."""

from pathlib import Path
from typing import Any

import click

from hybridopt import problems
from hybridopt.cli.arguments import Count, execution_options, typed_again
from hybridopt.cli.errors import refusing
from hybridopt.cli.objectives import find_problem
from hybridopt.cli.outcome import launch_for, resumable, show
from hybridopt.cli.run import load_agent
from hybridopt.core.problem import Problem, amended
from hybridopt.engine.storage.manifest import read_manifest, setup_from


@click.command()
@click.argument("run_dir", metavar="DIR", type=click.Path(path_type=Path))
@click.argument("function", required=False)
@click.option("--budget", type=Count(), help="A higher budget, in all.")
@click.option("--agent", "agents", multiple=True, metavar="FILE.py:AGENT", help="An agent of your own in the run.")
@execution_options
def resume(run_dir: Path, function: str | None, budget: int | None, agents: tuple[str, ...], **execution: Any) -> None:
    """Go on with the run in DIR, exactly as if it had never stopped.

    This imports the file that the run was started with. Give FUNCTION, as file.py:name, if that file has moved
    or a script started the run.
    """
    with refusing():
        manifest = read_manifest(run_dir)
        for agent in agents:
            load_agent(agent)
        setup = setup_from(manifest["settings"], run_dir)
        problem = _problem(run_dir, manifest["problem"], function, setup.space.bounds)
        with resumable(run_dir, *typed_again(lambda name: name != "run_dir")):
            result = launch_for(problem, **execution).go_on(run_dir.absolute(), manifest, setup, budget)
    show(problem, result, run_dir)


def _problem(run_dir: Path, stored: dict[str, Any], function: str | None, bounds: Any) -> Problem:
    if function is None and stored["recipe"]:
        return amended(problems.get(**stored["recipe"]), bounds)
    reference = function or stored["source"]
    if reference is None:
        raise ValueError(
            f"{run_dir} was started from a script: run that again with resume=True, or name its objective, "
            "as in `hybridopt resume DIR file.py:function`"
        )
    return find_problem(reference, None, bounds, stored["batch"], {})
