"""The default teams. Each is a rule base beside this file, whose sections name its members."""

import re
from pathlib import Path

from hybridopt.control.rule_base import SCHEDULE, TEAM, shipped

AUTO = "auto"


def rules_path(kind: str = "continuous") -> Path:
    return Path(__file__).with_name(f"{kind}.json")


def members(kind: str = "continuous") -> list[str]:
    sections = shipped(rules_path(kind)).rules
    return [re.sub(r"-\d+$", "", label) for label in sections if label not in (SCHEDULE, TEAM)]
