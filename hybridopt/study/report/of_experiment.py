"""The report of an experiment."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hybridopt.core.arrays import Floats
from hybridopt.study import measures
from hybridopt.study.report import canvas, comparisons, curves, figures, summaries
from hybridopt.study.report.canvas import Pens, Picture, render
from hybridopt.study.report.figures import Panel
from hybridopt.study.report.of_fronts import front_parts
from hybridopt.study.report.page import Page, Section
from hybridopt.study.report.summaries import Contests
from hybridopt.study.report.table import shown
from hybridopt.study.results import Results, Runs

_PANELS_IN_A_FIGURE = 12


def experiment_page(results: Results) -> Page:
    if not results:
        raise ValueError(f"the experiment in {results.directory} has not finished any run yet")
    contests = summaries.contests(results)
    pens = canvas.pens(name for groups in contests.values() for name in groups)
    traces = curves.Traces(results)
    teams = summaries.teams(results)
    # A hypervolume is known only once all runs have ended, so it has no course.
    traced = {
        name: own for name, own in contests.items() if results.select(problem=name).measure != measures.HYPERVOLUME
    }
    sections = [
        Section("Overview", [comparisons.ranking(contests), *_targets(results, traced, traces, pens)]),
        Section(
            "Results",
            [summaries.summary(results), *_boxes(results, contests, pens), summaries.failures(results)],
            (summaries.best_points(results),),
        ),
        Section("Fronts", [*front_parts(results, contests, pens)]),
        Section("Convergence", [*_convergence(results, traced, traces, pens)]),
        Section("Tests", [comparisons.over_problems(contests), comparisons.on_each_problem(contests)]),
        Section("Reuse", [comparisons.reuse(results)]),
        Section("Agents", [*_contributions(teams)], (summaries.contributions(teams),)),
        Section("Rules", [], tuple(_rules(results))),
        Section("Problems", [summaries.settings(results)]),
    ]
    facts = {
        "Methods": len(results.distinct("variant")),
        "Problems": len(contests),
        "Runs": len(results),
        "Evaluations": int(np.nansum(results.numbers("nfev"))),
    }
    title = results.title or f"Experiment {results.directory.resolve().name}"
    return Page(title, {name: shown(count) for name, count in facts.items()}, list(_alerts(results)), sections)


def _alerts(results: Results) -> Iterator[str]:
    if len(results) < results.planned:
        yield f"The experiment is unfinished: {len(results):,} of its {results.planned:,} runs are here."
    if failed := len(results.select(status="failed")):
        yield f"{failed:,} of {len(results):,} runs failed. The causes are listed under Results."
    if infeasible := np.count_nonzero(results.numbers("violation") > 0):
        yield f"{infeasible:,} of {len(results):,} runs found no feasible point."


def _panel(problem: str, runs: Runs, data: dict[str, Any]) -> Panel:
    return Panel(problem, summaries.measure_label(runs), data, measures.sign_of(runs.measure, runs.maximize))


def _targets(results: Results, contests: Contests, traces: curves.Traces, pens: Pens) -> Iterator[Picture]:
    # One lucky mean would reach every target.
    contests = {problem: own for problem, own in contests.items() if not results.select(problem=problem, noisy=True)}
    if not contests:
        return
    grid = curves.log_grid(1, np.max(results.numbers("budget") / results.numbers("dim")), 200)
    shares: dict[str, list[Floats]] = {}
    for problem, groups in contests.items():
        targets = curves.targets_for(results.select(problem=problem))
        for name, runs in groups.items():
            errors = traces.errors(runs, np.round(grid * runs.numbers("dim")[0]))
            shares.setdefault(name, []).append(curves.share_of_targets(errors, targets))
    # Means over different sets of problems cannot be compared.
    complete = {name: own for name, own in shares.items() if len(own) == len(contests)} or shares
    figure = figures.target_shares(grid, {name: np.mean(own, axis=0) for name, own in complete.items()}, pens)
    note = (
        "The empirical distribution (ECDF) of the evaluations needed to reach 51 errors from 1e2 to 1e-8, or "
        "those down to the runs' own target, averaged over runs and problems. Where no optimum is known, the "
        "targets are quantiles of all final values. Noisy problems, and those judged by hypervolume, are left "
        "out."
    )
    yield render(figure, "targets", "Targets reached", note)


def _convergence(results: Results, contests: Contests, traces: curves.Traces, pens: Pens) -> Iterator[Picture]:
    panels = []
    for problem, groups in contests.items():
        runs = results.select(problem=problem)
        last = np.nanmax(runs.numbers("nfev"), initial=1)
        grid = curves.log_grid(10 if last >= 1000 else 1, last)
        panels.append(_panel(problem, runs, {name: traces.errors(own, grid) for name, own in groups.items()}))
    note = "The median of the best feasible point so far, in a band from the lower to the upper quartile of the runs."
    return _paged(figures.convergence, panels, pens, "convergence", "Best so far", note)


def _boxes(results: Results, contests: Contests, pens: Pens) -> Iterator[Picture]:
    panels = []
    for problem, groups in contests.items():
        runs = results.select(problem=problem)
        if runs.solved.all():
            panels.append(Panel(problem, "evaluations", {name: own.evaluations for name, own in groups.items()}))
        else:
            panels.append(_panel(problem, runs, {name: own.errors for name, own in groups.items()}))
    note = (
        "Final results or, where every run reached the goal, the evaluations that it took. Boxes span the "
        "quartiles, and whiskers all runs. [3/5] means 3 feasible, finite results in 5 runs."
    )
    return _paged(figures.boxes, panels, pens, "boxes", "Box plots", note)


def _paged(
    draw: Callable[[list[Panel], Pens], Figure],
    panels: list[Panel],
    pens: Pens,
    name: str,
    title: str,
    note: str,
) -> Iterator[Picture]:
    if 0 < len(panels) <= _PANELS_IN_A_FIGURE:
        yield render(draw(panels, pens), name, title, note)
        return
    for number, start in enumerate(range(0, len(panels), _PANELS_IN_A_FIGURE), 1):
        figure = draw(panels[start : start + _PANELS_IN_A_FIGURE], pens)
        yield render(figure, f"{name}-{number}", f"{title}, part {number}", note)


def _contributions(teams: summaries.Teams) -> Iterator[Picture]:
    note = f"Summed over the runs. {figures.IMPROVEMENTS_NOTE}"
    for number, (variant, by_problem) in enumerate(teams.items(), 1):
        yield render(figures.contributions(by_problem), f"agents-{number}", f"Who spent and who found: {variant}", note)


def _rules(results: Results) -> Iterator[Picture]:
    note = (
        f"{figures.RULES_NOTE} In a team, also the agent's share of the evaluations so far. Median and "
        "quartiles over all runs and problems; for choices, the mean."
    )
    for number, variant in enumerate(results.distinct("variant"), 1):
        courses = curves.rule_courses(results.history, results.select(variant=variant))
        for place, (agent, own) in enumerate(sorted(courses.items()), 1):
            title = f"Rules of {agent} in {variant}"
            yield render(figures.courses(own, "share of the budget"), f"rules-{number}-{place}", title, note)
