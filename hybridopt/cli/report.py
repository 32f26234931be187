"""`hybridopt report`."""

from pathlib import Path

import click

from hybridopt.cli.printing import Printer, json_option
from hybridopt.core.files import stamp


@click.command()
@click.argument("directory", type=click.Path(exists=True, file_okay=False, path_type=Path))
@json_option
def report(directory: Path, printer: Printer | None) -> None:
    """Write DIRECTORY/report.html about a run or an experiment.

    DIRECTORY/report gets its tables as CSV and LaTeX, and its figures as SVG and PDF.
    """
    from hybridopt.study import write_report
    from hybridopt.study.report.page import exported_files

    page = write_report(directory)
    if printer:
        printer(stamp("report", 1) | {"page": str(page), "files": list(map(str, exported_files(directory)))})
    else:
        click.echo(page)
