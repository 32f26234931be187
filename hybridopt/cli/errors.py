"""Exit codes. Bad input gets one line, while an error in the user's Python code keeps its traceback."""

import signal
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

import click

from hybridopt.core.loading import MODULE_PREFIX
from hybridopt.core.program import ProgramError
from hybridopt.core.values import BadValueError
from hybridopt.engine.evaluation import raised_by_objective

USER_ERROR, BAD_INPUT, NO_SUCCESS, INTERRUPTED = 1, 2, 3, 130


class Refusal(click.ClickException):
    exit_code = BAD_INPUT


class Failure(click.ClickException):
    """The objective failed in a way of which our traceback would say nothing."""

    exit_code = USER_ERROR


@contextmanager
def refusing() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        raise SystemExit(INTERRUPTED) from None
    except SystemExit as error:
        if _raised_by_user(error) and error.code != 128 + signal.SIGTERM:
            raise Failure(f"your code called sys.exit({error.code!r})") from None
        raise
    except (ProgramError, ValueError, TypeError, OSError) as error:
        own = _raised_by_user(error)
        if isinstance(error, ProgramError) or (isinstance(error, TimeoutError) and not own):
            raise Failure(f"{printable(str(error), lines=True)}\nSee --keep-going and --retries.") from None
        if own and not isinstance(error, BadValueError):
            raise
        raise Refusal(str(error)) from None


def printable(text: str, lines: bool = False) -> str:
    """Keep control characters in a file, or in a program's output, from reaching the terminal."""
    if lines:
        return "\n".join(map(printable, text.expandtabs().split("\n")))
    return text if text.isprintable() else repr(text)


def _raised_by_user(error: BaseException) -> bool:
    modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__))
    return raised_by_objective(error) or any(module.startswith(MODULE_PREFIX) for module in modules)
