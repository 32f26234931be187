"""The report of one run."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from hybridopt.control.rule_base import TEAM, RuleBase
from hybridopt.study.report import curves, figures, summaries
from hybridopt.study.report.canvas import Picture, render
from hybridopt.study.report.curves import Curves, Steps
from hybridopt.study.report.findings import findings
from hybridopt.study.report.page import Page, Section
from hybridopt.study.report.stored_run import StoredRun
from hybridopt.study.report.table import Cell, Table, shown
from hybridopt.study.text import conditions

_RULES_SHOWN = 10
_RULE_FIGURES = ("charm", "merit", "age", "gene:")


def run_page(directory: Path) -> Page:
    try:
        return _page(StoredRun(directory))
    except (LookupError, TypeError, AttributeError) as error:
        raise ValueError(f"the run in {directory} is damaged ({error!r})") from error


def _page(run: StoredRun) -> Page:
    settings, summary, name = run.manifest["settings"], run.summary, run.manifest["problem"]["name"] or "the objective"
    facts, sections = findings(run, name)
    if summary and run.outputs.constrained:
        facts["Violation"] = shown(summary["violation"])
    facts |= {"Evaluations": shown(run.spent), "Variables": shown(run.space.dim)}
    sections += [
        Section("Agents", [*_agents(run.team, run.history, run.spent)]),
        Section("Rules", [*_courses([*run.team, TEAM], run.history, run.spent)], (*_best_rules(run.directory),)),
        Section("Settings", [_settings(run.manifest, summary)], (_options(settings),)),
    ]
    alerts = [] if summary else ["The run is going on, or was killed. This is what it has logged."]
    if summary and not summary["success"]:
        alerts.append(f"The run did not succeed: {summary['message']}.")
    elif summary and summary["failed"]:
        alerts.append(f"{summary['failed']:,} of the evaluations failed.")
    return Page(f"{' + '.join(settings['agents'])} on {name}", facts, alerts, sections)


def _agents(team: dict[str, tuple[int, int]], history: dict[Any, Steps], spent: int) -> Iterator[Table | Picture]:
    rows = list(summaries.shares(team))
    yield Table("agents", "Who spent and who found", figures.IMPROVEMENTS_NOTE, summaries.SHARES, rows)
    totals = {
        name: {agent: _on_grid(history[agent, name], spent) for agent in team if (agent, name) in history}
        for name in ("evaluations", "improvements")
    }
    if len(totals["evaluations"]) > 1:
        yield render(figures.running_totals(totals), "agents-in-time", "Running totals", "")


def _courses(agents: list[str], history: dict[Any, Steps], spent: int) -> Iterator[Picture]:
    for number, agent in enumerate(agents, 1):
        noted = {name: steps for (owner, name), steps in history.items() if owner == agent}
        of_rules = {name: steps for name, steps in noted.items() if name.startswith(_RULE_FIGURES)}
        if own := curves.courses_of([of_rules], np.linspace(0, spent, 301)):
            figure = figures.courses(own, "evaluations")
            yield render(figure, f"rules-{number}", f"Rules of {agent}", figures.RULES_NOTE)


def _on_grid(steps: Steps, spent: int) -> Curves:
    grid = np.linspace(0, spent, 301)
    return Curves(grid, curves.held(steps, grid, 0)[None])


def _best_rules(directory: Path) -> Iterator[Table]:
    path = directory / "rules.json"
    for number, (agent, rules) in enumerate(RuleBase.load(path).rules.items() if path.exists() else [], 1):
        best = sorted(rules, key=lambda rule: -rule["merit"])[:_RULES_SHOWN]
        genes = list(dict.fromkeys(gene for rule in best for gene in rule["genes"]))
        rows = [
            [
                conditions(rule["when"]) or "always",
                rule["charm"],
                rule["merit"],
                *(_cell(rule["genes"].get(gene)) for gene in genes),
            ]
            for rule in best
        ]
        note = f"The {len(best)} with the highest merit, of {len(rules)}."
        yield Table(f"best-rules-{number}", f"Best rules of {agent}", note, ["When", "Charm", "Merit", *genes], rows)


def _cell(value: Any) -> Cell:
    if isinstance(value, list):
        return f"{len(value)} vectors"
    return str(value) if isinstance(value, bool | dict) else value


def _settings(manifest: dict[str, Any], summary: dict[str, Any] | None) -> Table:
    settings = manifest["settings"]
    values = {name: settings.get(name) for name in ("controller", "seed", "target")}
    values |= {"budget": settings["budgets"][-1][1], "ending": summary and summary["message"]}
    values |= manifest.get("versions", {})
    rows = [[name, str(value)] for name, value in values.items() if value is not None]
    return Table("settings", "Settings and versions", "", ["Setting", "Value"], rows)


def _options(settings: dict[str, Any]) -> Table:
    rows = [
        [agent, name, str(_cell(value)), "given" if name in role["pinned"] else ""]
        for agent, role in settings["agents"].items()
        for name, value in role["options"].items()
    ]
    note = "Unless they were given, a controller may have set the steered ones otherwise."
    return Table("options", "Options", note, ["Agent", "Option", "Value", "Source"], rows, grouped=True)
