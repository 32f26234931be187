"""`hybridopt experiment`."""

from pathlib import Path
from typing import Any

import click

from hybridopt.cli.errors import NO_SUCCESS, Failure, printable, refusing
from hybridopt.cli.outcome import command_line
from hybridopt.cli.printing import json_option, json_printer
from hybridopt.core.files import stamp


@click.command()
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--out", type=click.Path(file_okay=False, path_type=Path), help="[default: logs/FILE's name]")
@click.option("--workers", type=click.IntRange(1), default=1, help="Runs at a time; above 1, on Ray.")
@click.option("--retry-failed", is_flag=True, help="Make the runs that failed before again.")
@click.option("--check", is_flag=True, help="Check the file and count its runs, but make none.")
@click.option("--progress/--no-progress", default=True, help="Show a progress bar.")
@json_option
def experiment(
    file: Path, out: Path | None, workers: int, retry_failed: bool, check: bool, progress: bool, as_json: bool
) -> None:
    """Run methods x controllers x problems x seeds from a TOML file.

    Given the same directory again, it makes only the runs that are missing. The exit code is 1 if any run raised an
    exception, and 3 if none reached its target or, without one, found a feasible point.
    """
    from hybridopt.study import Experiment
    from hybridopt.study.report.summaries import summary, summary_records
    from hybridopt.study.report.table import keyed

    out = out or Path("logs", file.stem)
    with json_printer(as_json) as print_json, refusing():
        grid = Experiment.load(file)
        size = stamp("experiment", 1) | {"runs": len(grid), "budget": grid.budget}
        if check:
            if print_json:
                print_json(size)
            else:
                click.echo(f"{len(grid):,} runs of at most {grid.budget:,} evaluations in all")
            return
        results = grid.run(out, workers=workers, progress=progress, retry_failed=retry_failed)
        failed = results.select(status="failed")
        if print_json:
            rows = list(map(keyed, summary_records(results)))
            print_json(size | {"failed": len(failed), "directory": str(out), "summary": rows})
        else:
            click.echo(summary(results).as_text())
            click.echo(f"\n{len(results):,} runs are in {out / 'results.parquet'}. Next: {command_line('report', out)}")
    if failed:
        complaint = _complaint(failed.table.slice(0, 1).to_pylist()[0], len(failed), len(results))
        raise Failure(printable(complaint, lines=True))
    if not results.successful.any():
        click.echo("No run reached its target or, without one, found a feasible point.", err=True)
        raise SystemExit(NO_SUCCESS)


def _complaint(first: dict[str, Any], failed: int, runs: int) -> str:
    return (
        f"{failed:,} of {runs:,} runs failed, the first with {first['message']}\n"
        f"That was {first['variant']} on {first['problem']}, seed {first['seed']}.\n{first['traceback'] or ''}"
        "If the cause is not in your code, mend it and add --retry-failed."
    )
