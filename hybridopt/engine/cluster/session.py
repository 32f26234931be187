"""Finding a Ray to run on, or starting one."""

import logging
import os
import random
import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import ray

from hybridopt.engine.cluster import environment

_QUIET: dict[str, Any] = {"logging_level": logging.ERROR}


@contextmanager
def ray_session(cpus: int, gpus: float = 0) -> Iterator[None]:
    """Use the Ray that is connected or named by RAY_ADDRESS. Failing both, run a private one for the block."""
    if ray.is_initialized():
        yield
    elif os.environ.get("RAY_ADDRESS", "local") not in ("", "local"):
        with _connection(lambda: ray.init(**_QUIET)):  # leaving disconnects, and the cluster lives on
            yield
    else:
        with private_ray(lambda: ray.init("local", num_cpus=cpus, include_dashboard=False, **_QUIET)):
            if gpus > (present := ray.cluster_resources().get("GPU", 0)):
                raise ValueError(f"each worker needs {gpus:g} GPUs, but this machine has {present:g}")
            yield


@contextmanager
def private_ray(start: Callable[[], object]) -> Iterator[None]:
    """Call `start` in an environment that keeps the Ray it starts to this machine, and shut that down after."""
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="hybridopt-")))
        session = environment.ray_variables(scratch)
        head = environment.head_variables(scratch, session)
        stack.callback(_reread_environment)
        stack.enter_context(environment.changed(session))
        _reread_environment()

        def start_head() -> None:
            with environment.changed(head):
                start()

        stack.enter_context(_connection(start_head))
        yield


def _reread_environment() -> None:
    """Ray reads these settings once, and may have been imported already. It has no public way to do so again."""
    from ray._private import ray_constants
    from ray._raylet import AuthenticationTokenLoader, Config  # type: ignore[attr-defined]

    ray_constants.ENABLE_RAY_CLUSTER = ray_constants.env_bool(
        ray_constants.ENABLE_RAY_CLUSTERS_ENV_VAR, not ray_constants.IS_WINDOWS_OR_OSX
    )
    Config.initialize("")
    AuthenticationTokenLoader.instance().reset_cache()


@contextmanager
def _connection(connect: Callable[[], object]) -> Iterator[None]:
    try:
        with _leaving_no_trace():
            connect()
        yield
    finally:
        with _leaving_no_trace():
            ray.shutdown()


@contextmanager
def _leaving_no_trace() -> Iterator[None]:
    """Ray draws from the global generator, and takes over SIGTERM, the exception hook and PYTHONBREAKPOINT."""
    chance, on_sigterm, on_exception = random.getstate(), signal.getsignal(signal.SIGTERM), sys.excepthook
    try:
        with environment.kept():
            yield
    finally:
        random.setstate(chance)
        sys.excepthook = on_exception
        if on_sigterm is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, on_sigterm)
