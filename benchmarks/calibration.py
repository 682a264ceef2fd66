"""Measure the accuracy and speed of measures and of Bayesian calibration.

    python benchmarks/calibration.py known [ENGINE [sick_sicker | two_modes [PATIENTS]]]
    python benchmarks/calibration.py colorectal [ENGINE [PATIENTS [DRAWS]]]
    python benchmarks/calibration.py coverage | errors | scaling

`known` and `colorectal` need the published targets, in a folder `shared` beside the checkout.
"""

import sys
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "analyses" / "measures"))

import calibration_problems as problems
import test_measures as natural
from support import DEAD, one_process, simulate

import microsim


def timed(function, *arguments, **keywords):
    started = time.process_time()
    return function(*arguments, **keywords), time.process_time() - started


def bayes(model, bounds, **options):
    result, seconds = timed(microsim.calibrate, model, bounds, method="bayes", jobs=1, **options)
    print(result, f"{seconds:.0f} CPU seconds", sep="\n", flush=True)
    return result


def known(engine="cohort", problem=None, patients=None):
    """The gaps from the posteriors on grids."""
    draws, patients = 4000 if engine == "cohort" else 1000, patients and int(patients)
    for name in [problem] if problem else ["sick_sicker", "two_modes"]:
        model, bounds, exact, evidence = getattr(problems, name)()
        result = bayes(model, bounds, engine=engine, draws=draws, patients=patients)
        print(
            "Gaps in means and limits, in SDs: {:.3f} {:.3f}".format(*problems.gaps(result, exact))
        )
        print(f"The grid's log marginal likelihood is {evidence:.2f}. Modes: {result.modes}\n")


def colorectal(engine="cohort", patients=None, draws=1000):
    """The time for nine parameters, and how many true values the intervals hold.

    With patients, the cohort engine's posterior is then sampled too, for the gaps from it.
    """
    model, bounds, truth = problems.colorectal()

    def posterior(**options):
        result = bayes(model, bounds, draws=int(draws), **options)
        table = result.estimates.assign(truth=truth.to_numpy())
        held = table["truth"].between(table["lower"], table["upper"])
        print(table[["parameter", "truth", "mean", "sd", "lower", "upper"]].assign(held=held))
        print(f"{held.sum()} intervals hold the truth.\n", flush=True)
        return result

    result = posterior(engine=engine, patients=patients and int(patients))
    if engine != "cohort":
        cohort = posterior(engine="cohort").estimates[["mean", "sd", "lower", "upper"]]
        print(
            "Gaps in means and limits, in SDs: {:.3f} {:.3f}".format(*problems.gaps(result, cohort))
        )
        print("The SDs as multiples:", (result.estimates["sd"] / cohort["sd"]).round(2).tolist())


def coverage(trials=140):
    """How often 90% intervals hold values that were drawn from the prior and made the targets."""
    random, held = np.random.default_rng(1), []
    bounds = {"onset": (0.02, 0.3), "dying": (0.05, 0.6)}
    states = {
        "well": {"transitions": [{"to": "ill", "probability": "onset"}]},
        "ill": {"transitions": [{"to": "dead", "probability": "dying"}]},
        "dead": DEAD,
    }
    for seed in range(int(trials)):
        onset, dying = truth = random.uniform(*np.transpose(list(bounds.values())))
        step = np.array([[1 - onset, onset, 0], [0, 1 - dying, dying], [0, 0, 1]])
        well, ill, _ = np.linalg.matrix_power(step, 4)[0]
        shares = {"survival": well + ill, "ill": ill / (well + ill)}
        rows = {
            m: [{"at": 4, "events": random.binomial(150, p), "n": 150}] for m, p in shares.items()
        }
        model = one_process(
            states,
            horizon=4,
            cycle={"length": 1},
            parameters={"onset": 0.1, "dying": 0.1},
            measures={"ill": {"mean": 'p == "ill"'}},
            validation={m: {"kind": "calibration", "measure": m, "rows": rows[m]} for m in rows},
        )
        result = microsim.calibrate(model, bounds, method="bayes", draws=400, seed=seed, jobs=1)
        lower, upper = result.posterior.quantile([0.05, 0.95]).to_numpy()
        held.append((lower <= truth) & (truth <= upper))
        if not len(held) % 10:
            print(f"In {len(held)} trials, the shares held are {np.mean(held, axis=0)}", flush=True)


def errors(runs=600):
    """How often a measure's 95% Monte Carlo interval holds its value by matrix exponential."""
    model, exact = natural.natural_history(), natural.exact_measures()
    tables = [simulate(model, 4000, seed=seed).measures for seed in range(int(runs))]
    held = [(table["value"] - exact).abs() <= 1.96 * table["value_se"] for table in tables]
    print(tables[0][["measure", "from", "to"]].assign(covered=np.mean(held, axis=0)))


def scaling():
    """The time with ten times the strategies, measures or bands."""

    def seconds(engine, strategies=2, measures=3, bands=5):
        own = natural.MEASURES["incidence"] | {"bands": list(np.linspace(50, 62, bands + 1))}
        model = natural.natural_history(
            start_year=None,
            strategies={f"s{number}": {} for number in range(strategies)},
            measures={f"m{number}": own for number in range(measures)},
        )
        return min(timed(lambda: simulate(model, 50_000, engine).measures)[1] for _ in range(2))

    for engine in ("vector", "compiled", "cohort"):
        base, tenfold = seconds(engine), {"strategies": 20, "measures": 30, "bands": 50}
        print(
            engine,
            {key: round(seconds(engine, **{key: n}) / base, 1) for key, n in tenfold.items()},
        )


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
