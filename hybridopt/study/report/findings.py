"""What one run found, for its report."""

import numpy as np

from hybridopt.core import indicators
from hybridopt.core.space import Space
from hybridopt.study import measures
from hybridopt.study.report import canvas, curves, figures
from hybridopt.study.report.canvas import render
from hybridopt.study.report.curves import Curves
from hybridopt.study.report.fronts import draw_fronts
from hybridopt.study.report.page import Section
from hybridopt.study.report.stored_run import StoredRun
from hybridopt.study.report.table import Cell, Table, Value, listed, shown

_MOST_VARIABLES_BESIDE_A_FRONT = 50

_Findings = tuple[dict[str, str], list[Section]]
"""The facts for the head of the page, and the sections that show what was found."""


def findings(run: StoredRun, name: str) -> _Findings:
    return _of_front(run) if run.outputs.goal == "front" else _of_point(run, name)


def _of_point(run: StoredRun, name: str) -> _Findings:
    point = _best_point(run.space, run.summary["x"] if run.summary else None)
    answer = Section("Answer", [point]) if run.space.names or run.outputs.pairwise else Section("Answer", [], (point,))
    if run.outputs.pairwise:
        return {}, [answer]
    evaluations, values = run.trace
    if not len(values):
        return {}, [answer]
    best_known, maximize = run.manifest["problem"].get("best_known"), run.outputs.maximize
    measure = measures.VALUE if best_known is None else measures.ERROR
    errors = measures.as_errors(values, measure, maximize, best_known)
    facts = {f"{'Highest' if maximize else 'Best'} {'mean' if run.outputs.noisy else 'value'}": f"{values[-1]:.10g}"}
    facts |= {} if best_known is None else {"Error": shown(errors[-1])}
    grid = curves.log_grid(1, run.spent, 400)
    course = Curves(grid, curves.held((evaluations, errors), grid, np.inf)[None])
    panel = figures.Panel(name, measure, {name: course}, measures.sign_of(measure, maximize))
    note = "The leading mean at each recheck." if run.outputs.noisy else ""
    picture = render(figures.convergence([panel], canvas.pens([name])), "convergence", "Best so far", note)
    return facts, [Section("Convergence", [picture]), answer]


def _of_front(run: StoredRun) -> _Findings:
    (x, fun), true, maximize = run.front(), run.true_front(), run.outputs.maximize
    facts = {"Points of the front": shown(len(fun))}
    if not len(fun):
        return facts, []
    reference = measures.reference_point([fun if true is None else true], maximize)
    facts["Hypervolume"] = shown(Value(measures.hypervolume(fun, reference, maximize)))
    facts |= {} if true is None else {"IGD": shown(indicators.igd(fun, true))}
    note = (
        f"{'Higher' if maximize else 'Lower'} is better. The hypervolume's reference point, {listed(reference)}, lies "
        f"a tenth of the range beyond {'this front, so other runs have others' if true is None else 'the true front'}."
    )
    picture = render(draw_fronts({"found": fun}, true, canvas.pens(["found"])), "front", "Pareto front", note)
    names = run.space.labels if run.space.dim <= _MOST_VARIABLES_BESIDE_A_FRONT else []
    columns = [*(f"Objective {number}" for number in range(1, fun.shape[1] + 1)), *names]
    rows = [list(map(Value, row)) for row in np.hstack([fun, x[:, : len(names)]])]
    note = "The CSV file has every digit." if names else "Their variables are in result.json."
    return facts, [Section("Front", [picture], (Table("front-points", "Its points", note, columns, rows),))]


def _best_point(space: Space, x: list[float] | None) -> Table:
    kinds = np.char.add(np.where(space.integer, "integer", "real"), np.where(space.log, ", log scale", "")).tolist()
    for variable, table in space.tables.items():
        kinds[variable] = f"table of {len(table)}"
    variables = zip(space.labels, x, space.bounds, kinds, strict=True) if x else ()
    rows: list[list[Cell]] = [[name, *map(Value, [value, *bounds]), kind] for name, value, bounds, kind in variables]
    columns = ["Variable", "Value", "Low", "High", "Kind"]
    return Table("best-point", "Best point", "The CSV file has every digit.", columns, rows)
