"""What an experiment's report says of problems with several objectives."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from hybridopt.core.arrays import Floats
from hybridopt.study import measures
from hybridopt.study.report.canvas import Pens, Picture, render
from hybridopt.study.report.fronts import draw_fronts
from hybridopt.study.report.summaries import Contests
from hybridopt.study.report.table import Cell, Table, listed
from hybridopt.study.results import Results, Runs, where
from hybridopt.study.schema import located
from hybridopt.study.statistics import quantile
from hybridopt.study.tables import PLACE


def front_parts(results: Results, contests: Contests, pens: Pens) -> Iterator[Table | Picture]:
    chosen = [problem for problem in contests if results.select(problem=problem).measure in measures.OF_FRONTS]
    rows = [row for problem in chosen for row in _indicators(results, problem, contests[problem])]
    columns = ["Problem", "Method", "Points", "Hypervolume", "IGD", "Reference point"]
    note = (
        "Medians of the runs. Hypervolume is what a front dominates up to the reference point, and more is better. "
        "IGD is the mean distance from a point of the true front to the nearest one found, and less is better."
    )
    yield Table("fronts", "Quality of the fronts", note, columns, rows, grouped=True)
    for number, problem in enumerate(chosen, 1):
        tables = {name: _of_median_run(results, runs) for name, runs in contests[problem].items()}
        if found := {name: table for name, table in tables.items() if len(table)}:
            true = where(results.true_fronts, problem=problem)
            objectives = max(2, len(next(iter(found.values()))["fun"][0].as_py()))
            with located(f"{results.directory} is damaged"):
                fronts = {name: _points(table, objectives) for name, table in found.items()}
                true_front = _points(true, objectives) if len(true) else None
            figure = draw_fronts(fronts, true_front, pens)
            yield render(figure, f"front-{number}", f"Fronts of {problem}", "Of each method's median run.")


def _indicators(results: Results, problem: str, groups: dict[str, Runs]) -> Iterator[list[Cell]]:
    on_problem = results.select(problem=problem)
    reference: list[float] = next(filter(None, on_problem.table["reference_point"].to_pylist()), [])
    for name, runs in groups.items():
        points = where(results.fronts, **{column: runs.distinct(column) for column in PLACE.names})
        seeds = points["seed"].to_numpy()
        size = np.median([np.count_nonzero(seeds == seed) for seed in runs.distinct("seed")])
        volume = float(np.median(np.where(runs.feasible, runs.numbers("hypervolume"), 0)))
        igd = float(quantile(runs.errors, 0.5)) if on_problem.measure == measures.IGD else None
        yield [problem, name, float(size), volume, igd, listed(reference)]


def _of_median_run(results: Results, runs: Runs) -> pa.Table:
    middle = np.argsort(runs.standings, kind="stable")[(len(runs) - 1) // 2]
    return where(results.fronts, **runs.table.select(PLACE.names).slice(middle, 1).to_pylist()[0])


def _points(table: pa.Table, objectives: int) -> Floats:
    return measures.read_front(table["fun"].to_pylist(), objectives)
