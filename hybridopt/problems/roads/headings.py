"""What each column of a candidates file holds, going by its heading."""

import re
import reprlib
from itertools import islice

# Headings are matched in lower case, without spaces, punctuation or a unit in brackets.
_NODE = "(node)?(id|no|nr|number)?"
_ADDED = "(bound|limit|(to)?add|added|addition|additional|extra|new|increase|expansion|capacity|cap|value|y|beta)*"
_HEADINGS = {
    "from": f"(node)?(from|tail|init|initial|start|source|origin){_NODE}|anode|nodea|a|i|u",
    "to": f"(node)?(to|head|term|terminal|end|target|destination|dest){_NODE}|bnode|nodeb|b|j|v",
    "link": "(link|arc|edge)(id|no|nr|num|number)?",
    "cost": "(unit|investment|construction|expansion)?(costs?|price)(factor|coefficient|coef|per[a-z]+)?|d",
    "lower": f"{_ADDED}(lower|low|lo|lb|min|minimum|least){_ADDED}",
    "upper": f"{_ADDED}(upper|high|hi|ub|max|maximum|most){_ADDED}|bound|limit",
    "name": "(link|road|street)?(name|label|description)|road|street",
}
NEEDED = "from and to (or link), cost and upper"


class Headings:
    """A row of headings. `roles` has a key of `_HEADINGS` for each, or None for a column that is ignored."""

    def __init__(self, texts: list[str]) -> None:
        self.texts = texts
        self._plain = [re.sub(r"\([^)]*\)|\[[^]]*\]|[^a-z0-9]", "", text[:100].lower()) for text in texts]
        self.roles = list(map(_role, self._plain))
        # A letter gives way to a word: beside from and to, A and b are constants of the link, not its ends.
        worded = {role for role, plain in zip(self.roles, self._plain, strict=True) if len(plain) > 1}
        for column, role in enumerate(self.roles):
            if (len(self._plain[column]) == 1 and role in worded) or (role == "name" and role in self.roles[:column]):
                self.roles[column] = None

    def missing(self) -> list[str]:
        ends = ["from", "to"] if "link" not in self.roles else []
        return [role for role in [*ends, "cost", "upper"] if role not in self.roles]

    def check(self) -> None:
        """Refuse headings that lack a column, or offer two for one purpose."""
        if missing := self.missing():
            wanted = " or ".join(map(repr, missing))
            found = ", ".join(map(reprlib.repr, islice(filter(None, self.texts), 20)))
            raise ValueError(f"no column is headed {wanted} among {found}; the file needs {NEEDED}")
        for role in _HEADINGS:
            twins = [text for text, own in zip(self.texts, self.roles, strict=True) if own == role]
            if len(twins) > 1:
                raise ValueError(f"{twins[0]!r} and {twins[1]!r} could both be the column {role!r}")

    def perhaps_lower(self) -> list[str]:
        """Return the ignored headings that may be meant for the lower bound, which no error would miss."""
        if "lower" in self.roles:
            return []
        columns = zip(self.texts, self._plain, self.roles, strict=True)
        return [text for text, plain, role in columns if not role and re.match("low|min(?!ute)", plain)]


def _role(plain: str) -> str | None:
    return next((role for role, form in _HEADINGS.items() if re.fullmatch(form, plain)), None)
