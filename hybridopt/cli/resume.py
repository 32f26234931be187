"""`hybridopt resume`."""

from functools import partial
from pathlib import Path
from typing import Any

import click

from hybridopt import problems
from hybridopt.cli.arguments import Count, execution_options, program_option, stdin_option, stop_option, typed_again
from hybridopt.cli.errors import printable, refusing
from hybridopt.cli.objectives import Objective, words_of
from hybridopt.cli.outcome import command_line, conclude, launch_for
from hybridopt.cli.printing import json_option, json_printer
from hybridopt.cli.roads import resume_roads
from hybridopt.cli.run import registered
from hybridopt.core.problem import Problem, amended
from hybridopt.engine.setup import Setup
from hybridopt.engine.storage.manifest import read_manifest
from hybridopt.engine.storage.settings import setup_from


@click.command()
@click.argument("run_dir", metavar="DIR", type=click.Path(path_type=Path))
@click.argument("function", required=False)
@program_option
@stdin_option
@click.option("--budget", type=Count(), help="A higher budget, in all.")
@click.option("--agent", "agents", multiple=True, metavar="FILE.py:AGENT", help="An agent of your own in the run.")
@click.option("--controller", metavar="FILE.py:CONTROLLER", help="A controller of your own in the run.")
@stop_option
@json_option
@execution_options
def resume(
    run_dir: Path,
    function: str | None,
    program: str | None,
    stdin: bool,
    budget: int | None,
    agents: tuple[str, ...],
    controller: str | None,
    as_json: bool,
    **execution: Any,
) -> None:
    """Go on with the run in DIR, exactly as if it had never stopped.

    No code that a stored run names is ever run. So unless its problem is a shipped one, give its FUNCTION, as
    file.py:name, or its --program again.
    """
    with refusing():
        manifest = read_manifest(run_dir)
        stored = manifest["problem"]
        if (stored["recipe"] or {}).get("name") == "roads":
            resume_roads(run_dir, manifest, setup_from(manifest["settings"], run_dir), budget, as_json, execution)
            return
    with refusing(), json_printer(as_json) as printer:
        for reference in filter(None, [*agents, controller]):
            registered(reference)
        setup = setup_from(manifest["settings"], run_dir)
        if function is None and program is None:
            problem = _shipped_problem(run_dir, stored, setup)
        else:
            objective = Objective(function, program, stdin)
            problem = objective.stored_problem(setup.space, setup.outputs, stored["batch"])
            if stored["source"] not in (None, objective.source):
                click.echo(f"Warning: this run began with {printable(str(stored['source']))}", err=True)
        launch = launch_for(problem, **execution)
        work = partial(launch.go_on, run_dir.absolute(), manifest, setup, budget)
        conclude(launch, work, run_dir, _other_words(), printer)


def _shipped_problem(run_dir: Path, stored: dict[str, Any], setup: Setup) -> Problem:
    if stored["source"] is not None:
        again = command_line("resume", run_dir, *words_of(str(stored["source"])), *_other_words())
        raise ValueError(
            "resume runs only code that you name. If you trust what this run says that it began with:\n"
            f"  {printable(again)}"
        )
    if not stored["recipe"]:
        raise ValueError(
            f"{run_dir} was started from a script: run that again with resume=True, or name its objective, "
            "as in `hybridopt resume DIR file.py:function`"
        )
    outputs = setup.outputs
    return amended(problems.get(**stored["recipe"]), setup.space, maximize=outputs.maximize, noisy=outputs.noisy)


def _other_words() -> list[str]:
    return typed_again(lambda name: name != "run_dir")
