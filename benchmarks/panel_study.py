"""A simulation study of the 18-state mover-stayer model: the full method beside three shortcuts.

    python benchmarks/panel_study.py [STUDIES]

Each study is `observe` on hpv_screening.yaml with a seed of its own, and all four methods fit the
same studies. The truth is counted from the true states of a very large study, with no fitting.
Prints the table of docs/evidence/panel-and-records.md.
"""

from __future__ import annotations

import sys
import time

import numpy as np
import pandas as pd

import microsim
from microsim.analyses.observation.api import observe
from microsim.estimation.panel.api import PanelFit, fit_panel

STUDIES, WOMEN = 80, 2_000
LARGE_STUDIES, MANY_WOMEN = 6, 30_000
"""To tell the bias of a small sample from that of a wrong method."""
TRUTH_BATCHES, WOMEN_IN_A_BATCH = 10, 40_000
TESTS = {"hpv": [0, 1, 2], "cytology": [0, 1, 2], "colposcopy": [0, 1]}
TRUE_LEVELS = {
    "true.hpv": ["negative", "other", "hpv16"],
    "true.cytology": ["normal", "low_grade", "high_grade"],
    "true.lesion": ["none", "precancer"],
}
HPV, _, LESION = np.indices((3, 3, 2)).reshape(3, -1)
CHANGES = {
    "HPV acquired in a year": (HPV == 0, HPV > 0),
    "HPV cleared in a year": (HPV > 0, HPV == 0),
    "Precancer begins in a year": (LESION == 0, LESION == 1),
    "Precancer regresses in a year": (LESION == 1, LESION == 0),
}
NO_STAYERS = {"kind": "discrete", "tests": TESTS, "misclassification": "per_test"}
FULL = NO_STAYERS | {"stayer": dict.fromkeys(TESTS, 0)}


def complete_visits(panel: pd.DataFrame) -> pd.DataFrame:
    """A partial visit counts as missed, which keeps the timing of the others."""
    complete = panel[list(TESTS)].notna().all(axis=1)
    return panel.assign(**{test: panel[test].where(complete) for test in TESTS})


METHODS = {
    "Full method": lambda panel: (FULL, panel),
    "Partial visits dropped": lambda panel: (FULL, complete_visits(panel)),
    "Misclassification ignored": lambda panel: (FULL | {"misclassification": "none"}, panel),
    "Stayers ignored": lambda panel: (NO_STAYERS, panel),
}


def measures(stayers: float, start: np.ndarray, steps: np.ndarray) -> dict[str, float]:
    """From movers' first states, and their steps by the state before and after."""
    found = {"Stayers": stayers, "Precancer at entry": (1 - stayers) * start[LESION == 1].sum()}
    for name, (before, after) in CHANGES.items():
        found[name] = steps[before][:, after].sum() / steps[before].sum()
    return found


def counted(panel: pd.DataFrame) -> dict[str, float]:
    codes = [pd.Categorical(panel[column], levels).codes for column, levels in TRUE_LEVELS.items()]
    state, mover = np.ravel_multi_index(codes, (3, 3, 2)), panel["stayer"].to_numpy() == 0
    first = panel["visit"].to_numpy() == 0
    later = np.flatnonzero(mover & (panel["visit"].diff() == 1))
    steps = np.bincount(18 * state[later - 1] + state[later], minlength=18 * 18).reshape(18, 18)
    start = np.bincount(state[first & mover], minlength=18)
    return measures(1 - mover[first].mean(), start / start.sum(), steps)


def estimated(fit: PanelFit) -> dict[str, float]:
    start, moves = fit.initial["estimate"].to_numpy(), fit.transitions["estimate"].to_numpy()
    moves = moves.reshape(18, 18)
    years = sum(start @ np.linalg.matrix_power(moves, year) for year in range(5))
    return measures(fit.stayer_proportion, start, years[:, None] * moves)


def main() -> None:
    studies, started = int(sys.argv[1]) if sys.argv[1:] else STUDIES, time.process_time()
    scenario = microsim.load(microsim.examples()["hpv_screening"]).scenario
    # Nothing after the last visit is seen, so it need not be simulated.
    short = {"horizon": 6.0, "strategies": {"no_screening": microsim.Strategy()}}
    model = microsim.build(scenario.model_copy(update=short))
    batches = (
        observe(model, patients=WOMEN_IN_A_BATCH, seed=10**6 + n) for n in range(TRUTH_BATCHES)
    )
    truth = pd.DataFrame([counted(study.panel) for study in batches])

    found, failed = {method: [] for method in METHODS}, 0
    for seed in range(studies):
        panel = observe(model, patients=WOMEN, seed=seed).panel[["patient", "visit", *TESTS]]
        for method, prepare in METHODS.items():
            fit = fit_panel(*prepare(panel), starts=1, bootstrap=0)
            found[method].append(estimated(fit))
            failed += not fit.converged

    large = found[f"Full method, {MANY_WOMEN:,} women"] = []
    for seed in range(studies, studies + LARGE_STUDIES):
        panel = observe(model, patients=MANY_WOMEN, seed=seed).panel[["patient", "visit", *TESTS]]
        fit = fit_panel(FULL, panel, starts=1, bootstrap=0)
        large.append(estimated(fit))
        failed += not fit.converged

    errors = {method: 100 * (pd.DataFrame(rows) - truth.mean()) for method, rows in found.items()}
    print(f"| Percent | Truth | {' | '.join(found)} |\n|---|{'---:|' * (len(found) + 1)}")
    for name in truth:
        cells = [
            f"{e[name].mean():+.1f} ({np.hypot(e[name].sem(), 100 * truth[name].sem()):.2f})"
            for e in errors.values()
        ]
        print(f"| {name} | {100 * truth[name].mean():.1f} | {' | '.join(cells)} |")
    rmse = [f"{np.sqrt((e[list(CHANGES)] ** 2).to_numpy().mean()):.1f}" for e in errors.values()]
    print(f"| Root mean square error of the four yearly changes | | {' | '.join(rmse)} |")
    print(
        f"\nBias in percentage points (Monte Carlo standard error), over {studies} studies of "
        f"{WOMEN:,} women and {LARGE_STUDIES} large ones. {failed} fits did not converge. "
        f"{time.process_time() - started:.0f} CPU seconds."
    )


if __name__ == "__main__":
    main()
