"""Train the rule base that `auto` starts from.

    python controllers/train_auto.py           # a few problems, to see that it works; writes under logs/
    python controllers/train_auto.py --full    # replaces hybridopt/agents/auto/continuous.json

It records each agent alone on generated problems, and then lets `cmaes` search the schedule's weights and
thresholds for the best simulated score. A share of the problems is held out, to show whether that generalises.
"""

import argparse
from pathlib import Path

import numpy as np
import simulator
import template
import traces
from family import KINDS
from starts import STARTS
from tqdm import tqdm

import hybridopt
from hybridopt.agents.auto import rules_path
from hybridopt.control.schedule import Schedule
from hybridopt.core.arrays import Floats

LOGS = Path(__file__).parents[1] / "logs" / "train-auto"
HOLD_OUT_EVERY = 5
CAUTION = 2e-4
"""The score that a squared unit of departure from the first guess must earn."""


def mean_score(vector: Floats, cases: simulator.Cases) -> float:
    return float(simulator.scores(Schedule(template.schedule_from(vector), traces.LABELS), cases).mean())


def train(cases: simulator.Cases, trials: int) -> Floats:
    """Return the mean of the last vectors tried, which owes less to luck than the best of them."""
    tried = []

    def loss(vector: Floats) -> float:
        tried.append(vector)
        return CAUTION * (vector @ vector) - mean_score(vector, cases)

    options = {"population": 30, "sigma": 0.025, "correlated": False, "restarts": "ipop"}
    bounds, first_guess = [(-6, 6)] * template.SIZE, np.zeros(template.SIZE)
    hybridopt.minimize(loss, bounds, "cmaes", options, budget=trials, x0=first_guess, seed=1, progress=True)
    return np.mean(tried[-trials // 10 :], axis=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--full", action="store_true", help="train in earnest, and replace the shipped base")
    full = parser.parse_args().full
    numbers, trials = (range(5 * len(KINDS)), 1500) if full else (range(HOLD_OUT_EVERY), 200)

    LOGS.mkdir(parents=True, exist_ok=True)
    for number in tqdm(numbers, desc="recording"):
        traces.record(number, LOGS)
    held_out = numbers[HOLD_OUT_EVERY - 1 :: HOLD_OUT_EVERY]
    parts = {
        "training": simulator.read_cases([number for number in numbers if number not in held_out], LOGS),
        "held out": simulator.read_cases(held_out, LOGS),
    }
    vector = train(parts["training"], trials)
    for name, cases in parts.items():
        before, after = mean_score(0 * vector, cases), mean_score(vector, cases)
        print(f"{name}: {len(cases.facts)} cases, simulated score {before:.3f} at first, {after:.3f} trained")

    path = rules_path() if full else LOGS / "auto.json"
    schedule = template.schedule_from(vector) + template.CORRECTIONS
    hybridopt.RuleBase(STARTS | {"schedule": schedule}).save(path)
    print(f"wrote {path}")


if __name__ == "__main__":
    main()
