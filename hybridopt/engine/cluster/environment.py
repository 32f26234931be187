"""The environment that a Ray of our own is started in, and the way back to the user's."""

import json
import os
import secrets
import site
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

_USER_VALUES = "HYBRIDOPT_USER_ENVIRONMENT"


def ray_variables(scratch: Path) -> dict[str, str]:
    """Return the variables that keep Ray to loopback, authenticated and silent."""
    token = scratch / "auth_token"
    token.write_text(secrets.token_hex(32))
    return {
        # Ray swaps a loopback address for the machine's outward one unless clusters are "off".
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN_PATH": str(token),
        "RAY_USAGE_STATS_ENABLED": "0",
        # A head that has opted out may still post one report.
        "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
    }


def head_variables(scratch: Path, session: Mapping[str, str]) -> dict[str, str]:
    """Return the further variables that Ray's own processes need, with the user's values for workers to restore."""
    # A head asks cloud metadata services where it runs, unless it finds this file in its home.
    (scratch / "ray_bootstrap_config.yaml").write_text("provider: {type: local}\n")
    head = {
        "HOME": str(scratch),
        "USERPROFILE": str(scratch),
        "PYTHONUSERBASE": site.getuserbase(),
        # With the default, one actor for each agent is enough to make a small machine print warnings.
        "RAY_worker_maximum_startup_concurrency": str(max(16, os.cpu_count() or 1)),
    }
    return head | {_USER_VALUES: json.dumps({name: os.environ.get(name) for name in [*head, *session]})}


@contextmanager
def changed(variables: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in variables}
    _assign(variables)
    try:
        yield
    finally:
        _assign(before)


@contextmanager
def kept() -> Iterator[None]:
    """Undo whatever the block does to the environment."""
    before = dict(os.environ)
    try:
        yield
    finally:
        _assign({name: before.get(name) for name, _ in before.items() ^ os.environ.items()})


def restore_user_environment() -> None:
    """In a worker of our own Ray, undo the changes that it inherited. Anywhere else, do nothing."""
    _assign(json.loads(os.environ.pop(_USER_VALUES, "{}")))


def _assign(variables: Mapping[str, str | None]) -> None:
    for name, value in variables.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value
