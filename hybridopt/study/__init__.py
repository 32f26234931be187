"""Experiments, their statistics and reports, and tuning."""

from hybridopt.study.experiment import Experiment
from hybridopt.study.report.writing import plot_front, write_report
from hybridopt.study.results import Results
from hybridopt.study.tuning.procedure import Tuned, tune
from hybridopt.study.variants import read_method

__all__ = ["Experiment", "Results", "Tuned", "plot_front", "read_method", "tune", "write_report"]
