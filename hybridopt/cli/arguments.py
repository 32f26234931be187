"""Options and value formats that `run` and `resume` share."""

import json
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., None])


class Count(click.ParamType):
    """A whole number, which may be written as 10_000 or 1e6."""

    name = "count"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        try:
            number = float(value)
        except ValueError:
            number = math.nan
        if not number.is_integer():
            self.fail(f"{value!r} is not a whole number", param, ctx)
        return int(number)


def execution_options(command: Command) -> Command:
    """Add the options that have no effect on which points are evaluated, and so may differ on resuming."""
    options = [
        click.option("--workers", type=int, default=1, help="Above 1, run on Ray."),
        click.option("--cpus", type=float, default=1, help="CPUs for each worker."),
        click.option("--gpus", type=float, default=0, help="GPUs for each worker."),
        click.option("--batch-size", type=Count(), help="The most points in one call of a batch objective."),
        click.option("--keep-going", is_flag=True, help="Log a failed evaluation as NaN, and go on."),
        click.option("--retries", type=int, default=0, help="Further tries for a failed evaluation."),
        click.option("--timeout", type=float, help="Seconds that one evaluation may take. This uses Ray."),
        click.option("--time-limit", type=click.FloatRange(0, min_open=True), help="Seconds after which to stop."),
    ]
    for option in reversed(options):
        command = option(command)
    return command


program_option = click.option(
    "--program", metavar="COMMAND", help="A program that prints the value, such as './simulate --rate {rate} {1}'."
)
stdin_option = click.option("--stdin", is_flag=True, help="Give the program its point on standard input.")
stop_option = click.option("--stop", multiple=True, metavar="CRITERION", help="Such as 'Diff(1e-6) & MaxDist'.")


def typed_again(wanted: Callable[[str], bool]) -> list[str]:
    """Rebuild the words that the user gave for the wanted parameters of the present command."""
    context = click.get_current_context()
    words = []
    for parameter in context.command.params:
        name = parameter.name or ""
        if wanted(name) and context.get_parameter_source(name) == click.core.ParameterSource.COMMANDLINE:
            flag = [] if isinstance(parameter, click.Argument) else parameter.opts[:1]
            for value in context.params[name] if parameter.multiple else [context.params[name]]:
                words += flag if value is True else [*flag, str(value)]
    return words


def read_assignments(flag: str, assignments: Sequence[str]) -> dict[str, Any]:
    """Read NAME=VALUE pairs. A value is JSON if it can be, and otherwise text."""
    values = {}
    for assignment in assignments:
        name, equals, text = assignment.partition("=")
        if not equals:
            raise ValueError(f"{flag} takes NAME=VALUE, not {assignment!r}")
        values[name.strip()] = _read_value(text.strip())
    return values


def split_numbers(flag: str, text: str, separators: str = ",") -> list[float]:
    for separator in separators:
        text = text.replace(separator, " ")
    try:
        return [float(word) for word in text.split()]
    except ValueError as error:
        raise ValueError(f"{flag} takes numbers: {error}") from None


def _read_value(text: str) -> Any:
    for read in (json.loads, float):
        try:
            return read(text.lower())
        except ValueError:
            continue
    return text
