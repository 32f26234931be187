"""Reading and writing the TOML form of a study."""

import json
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from hybridopt.core import files

_LARGEST_FILE = 2**22
_KIND = "study"
_VERSION = 1
# Text from a web page or a word processor brings these, and they are hard to see.
_PASTED = {"no-break spaces": "\u00a0\u202f", "curly quotes": "\u2018\u2019\u201c\u201d"}


def read_study_file(path: Path) -> dict[str, Any]:
    """Return the file's keys. One that a person wrote needs no `format` or `version`."""
    with path.open("rb") as file:
        content = file.read(_LARGEST_FILE + 1)
    if len(content) > _LARGEST_FILE:
        raise ValueError(f"{path} is not a study: it is larger than {_LARGEST_FILE // 2**20} MB")
    try:
        text = _decode(content)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise ValueError(f"{path}, line {line}: the text is not Unicode; save the file as UTF-8") from None
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        suspects = " and ".join(name for name, marks in _PASTED.items() if any(mark in text for mark in marks))
        hint = f"; it has {suspects}, which may need retyping" if suspects else ""
        raise ValueError(f"{path} is not valid TOML: {error}{hint}") from None
    stamp = files.stamp(_KIND, _VERSION)
    files.check_format(stamp | document, path, _KIND, _VERSION)
    return {key: value for key, value in document.items() if key not in stamp}


def write_study_file(path: Path, document: Mapping[str, Any], comment: str) -> None:
    heading = "".join(f"# {line}\n" for line in comment.splitlines())
    files.write_text(path, heading + tomli_w.dumps(files.stamp(_KIND, _VERSION) | dict(document)))


def _decode(content: bytes) -> str:
    # TOML, like JSON, starts with an ASCII character, so the same test finds UTF-16 with or without a mark.
    text = content.decode(json.detect_encoding(content))
    return text.replace("\r\n", "\n").replace("\r", "\n")
