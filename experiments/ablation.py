"""What each part of `auto` is worth on BBOB at 10 variables, none of which it was trained on.

python experiments/ablation.py          # 100 evaluations a variable, one instance
python experiments/ablation.py --full   # 1,000 evaluations a variable, two instances
"""

from typing import Any

import click
from bbob_runs import scores
from scipy import stats
from tabulate import tabulate

from hybridopt import RuleBase
from hybridopt.agents.auto import rules_path
from hybridopt.engine.team import read_agents


def without(label: str) -> RuleBase:
    """Bench one agent. Leaving it out of `method` would rename its twin and change the others' seeds."""
    sections = RuleBase.load(rules_path()).rules
    sections["schedule"].append({"when": {}, "genes": {"agent": label, "weight": 1e-100}})
    return RuleBase(sections)


def variants() -> dict[str, dict[str, Any]]:
    level = RuleBase.load(rules_path()).rules | {"schedule": [{"when": {}, "genes": {"weight": 1}}]}
    return {
        "auto": {},
        **{f"without {label}": {"controller": without(label)} for label in read_agents("auto")},
        "with jso": {"method": ["auto", "jso"]},
        "no sharing": {"options": {"team.sharing": False}},
        "equal weights": {"controller": RuleBase(level)},
        "fresh rules": {"controller": "rules"},
        "random variation": {"controller": "random"},
        "fixed schedule": {"controller": "fixed"},
    }


@click.command()
@click.option("--full", is_flag=True)
@click.option("--budget", type=int, help="Evaluations for each variable, in place of the usual.")
@click.option("--only", multiple=True, type=click.Choice(list(variants())), help="A row; may be repeated.")
def main(full: bool, budget: int | None, only: tuple[str, ...]) -> None:
    per_variable, instances = (budget or 1000, [1, 2]) if full else (budget or 100, [1])
    chosen = {name: own for name, own in variants().items() if not only or name in ("auto", *only)}
    tables = {name: scores(name, 10, per_variable, instances, own) for name, own in chosen.items()}
    changes = {name: (table - tables["auto"]).ravel() for name, table in tables.items()}
    rows = [[name, tables[name].mean(), change.mean(), stats.sem(change)] for name, change in changes.items()]
    print(f"{per_variable:,} evaluations a variable, {tables['auto'].size} runs a row")
    print(tabulate(rows, ["variant", "score", "change", "its standard error"], floatfmt=".3f"))


if __name__ == "__main__":
    main()
