"""Running with the shared execution options, and ending with the right words and exit code."""

import re
import secrets
import shlex
import shutil
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from hybridopt.cli.display import describe
from hybridopt.cli.errors import NO_SUCCESS, printable
from hybridopt.cli.printing import Printer
from hybridopt.core.problem import Problem
from hybridopt.core.program import Program, ProgramError
from hybridopt.engine.criteria import Criterion
from hybridopt.engine.failures import Failures
from hybridopt.engine.launch import Launch
from hybridopt.engine.result import Result
from hybridopt.engine.storage.manifest import MANIFEST
from hybridopt.engine.storage.summary import summary_of
from hybridopt.engine.watch import Watch
from hybridopt.engine.workers import Workers
from hybridopt.stop import TimeLimit


def launch_for(
    problem: Problem,
    *,
    workers: int,
    cpus: float,
    gpus: float,
    batch_size: int | None,
    keep_going: bool,
    retries: int,
    timeout: float | None,
    time_limit: float | None,
    stop: Sequence[str] = (),
) -> Launch:
    failures = Failures(record=keep_going, retries=retries, timeout=timeout)
    criteria: list[Criterion] = [] if time_limit is None else [TimeLimit(time_limit)]
    if stop:
        from hybridopt.study.criteria import read_stop

        criteria.append(read_stop(stop))
    watch = Watch(criteria or None, progress=sys.stderr.isatty())
    return Launch(problem, Workers(workers, cpus, gpus, batch_size), failures, watch)


def fresh_directory(name: str) -> Path:
    safe_name = re.sub(r"[^\w-]+", "-", name).strip("-")[:60] or "run"
    return Path("logs") / f"{safe_name}-{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(2)}"


def command_line(*words: Any) -> str:
    """Write a command that a shell will run as it stands, even where the environment is not activated."""
    program = Path(sys.argv[0])
    start = [sys.executable, "-m", "hybridopt"] if program.name == "__main__.py" else [_as_typed(program)]
    return shlex.join([*start, *map(str, words)])


@contextmanager
def resumable(run_dir: Path, *words: str) -> Iterator[None]:
    """Say how to go on, with the further `words` that this takes, if the run is cut short."""
    try:
        yield
    except BaseException as error:
        at_first_point = isinstance(error, ProgramError | TimeoutError | KeyboardInterrupt)
        if hasattr(error, "partial_result") or (at_first_point and (run_dir / MANIFEST).exists()):
            _offer_to_resume(run_dir, words)
        raise


def conclude(
    launch: Launch, work: Callable[[], Result], run_dir: Path, words: Sequence[str], printer: Printer | None
) -> Result:
    """Do the `work` of a run and print its result, as far as it got. `words` are what `resume` would need."""
    problem = launch.problem

    def show(result: Result) -> None:
        if printer:
            printer(summary_of(result) | {"problem": problem.name, "run_dir": str(run_dir)})
        else:
            click.echo(describe(problem, result, run_dir))

    with resumable(run_dir, *words), warnings.catch_warnings():
        if isinstance(problem.fun, Program):
            warnings.showwarning = _warn_without_traceback
        try:
            result = work()
        except BaseException as error:
            if so_far := getattr(error, "partial_result", None):
                show(so_far)
            raise
    show(result)
    if launch.watch.out_of_time:
        _offer_to_resume(run_dir, words)
    if not result.success:
        raise SystemExit(NO_SUCCESS)
    return result


def _offer_to_resume(run_dir: Path, words: Sequence[str]) -> None:
    click.echo(f"The run was cut short. To go on:\n  {command_line('resume', run_dir, *words)}", err=True)


def _warn_without_traceback(message: Warning | str, *_: Any, **__: Any) -> None:
    """Where in our code a program was waited for tells its user nothing."""
    text = re.sub(rf"(?s)\n.*\n{ProgramError.__module__}\.{ProgramError.__name__}: ", "\n", str(message))
    click.echo(f"Warning: {printable(text.rstrip(), lines=True)}", err=True)


def _as_typed(program: Path) -> str:
    on_path = shutil.which(program.name)
    return program.name if not program.exists() or (on_path and program.samefile(on_path)) else str(program)
