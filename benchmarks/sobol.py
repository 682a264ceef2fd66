"""What Sobol sampling gains, and whether its intervals hold. All data here are simulated.

    python benchmarks/sobol.py [STUDY ...] [--budget SECONDS]

The studies are `headline` (the HCC and starter models, in about a minute), `precision` (every
shipped scenario), `psa`, `coverage`, `rare` and `memory`. All but the first run by default.

Precision a second is 1 / (variance x CPU time), as a ratio of Sobol to random sampling. The two
take turns, so a busy machine slows both alike.
"""

from __future__ import annotations

import argparse
import time
import tracemalloc
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import count, product

import numpy as np
from scipy import integrate, special, stats

import microsim
from microsim.analyses.base_case import outcome_tables, rare_events
from microsim.outcomes.incremental import weights
from microsim.outcomes.summary import TransitionKey
from microsim.runs.plan import Plan, plan_run, run_settings
from microsim.runs.run import decide
from microsim.runs.runner import Runner
from microsim.runs.tally import Tally, execute

SAMPLINGS = ("random", "sobol")
CHIEF = ("hcc_treatment", "illness_death")
THRESHOLD = 30_000
"""For a scenario that has none."""


def planned(model: microsim.Model, patients: int, engine: str = "vector") -> Plan:
    return plan_run(model, run_settings(model, {"patients": patients, "replications": 10}), engine)


def tally_of(model: microsim.Model, plan: Plan, seed: int) -> Tally:
    return execute(model, replace(plan, seed=seed), Runner(jobs=1))


def in_turns(
    work: list[Callable[[int], np.ndarray]], budget: float, fewest: int
) -> tuple[np.ndarray, float]:
    """Each sampling's results by seed, and the ratio of their CPU times."""
    results, spent = [], np.zeros(2)
    for one in work:
        one(0)
    for seed in count(1):
        results.append([])
        for which, one in enumerate(work):
            start = time.process_time()
            results[-1].append(one(seed))
            spent[which] += time.process_time() - start
        if seed >= fewest and spent.sum() > budget:
            break
    return np.swapaxes(results, 0, 1), spent[1] / spent[0]


def by_replication(model: microsim.Model, plan: Plan, seed: int) -> np.ndarray:
    """The second strategy's net benefit over the first's, or else the only one's life-years."""
    contrast = weights(model, model.strategies[0], life_years=1)
    if len(model.compared) > 1:
        benefit = partial(weights, model, qalys=model.threshold or THRESHOLD, cost=-1)
        contrast = benefit(model.compared[1]) - benefit(model.compared[0])
    return tally_of(model, plan, seed).replication_means @ contrast


def first_two(model: microsim.Model) -> microsim.Model:
    names = list(model.compared[:2] or model.strategies[:1])
    scenario = model.scenario.model_copy(update={"compare": names})
    return replace(model, arms=tuple(map(model.arm, names)), cohorts=(), scenario=scenario)


def headline(budget: float) -> None:
    precision(budget, CHIEF)


def precision(budget: float, names: Iterable[str] = ()) -> None:
    print("Precision a second, 10 replications of 1,000 patients, from the variance over seeds")
    print("(and over all their replications, which is the same with ten times the evidence)")
    for name in names or microsim.examples():
        if (loaded := microsim.load(microsim.examples()[name])).arms[0].interacts:
            print(f"  {name:28} its patients interact, and take no Sobol points")
            continue
        models = [first_two(loaded.with_sampling(sampling)) for sampling in SAMPLINGS]
        chief = name in CHIEF

        def on(engine: str, models: list[microsim.Model] = models) -> list[Callable]:
            return [partial(by_replication, m, planned(m, 1000, engine)) for m in models]

        means, slower = in_turns(on("vector"), budget * (5 if chief else 1), fewest=8)
        over_seeds = np.divide(*means.mean(axis=2).var(axis=1))
        over_all = np.divide(*means.var(axis=(1, 2)))
        line = f"  {name:28} {over_seeds / slower:6.1f} ({over_all / slower:5.1f})"
        line += f"  {means.shape[1]:4} seeds, time x{slower:.2f}"
        if chief:  # The variance is the same on both engines.
            line += f"; on simpy {over_seeds / in_turns(on('simpy'), budget, 2)[1]:.1f}"
        print(line, flush=True)


def psa_figures(model: microsim.Model, seed: int) -> np.ndarray:
    """Mean incremental net benefit and the EVPI, and then their standard errors."""
    result = microsim.psa(model, 1000, seed=seed, jobs=1, engine="vector", patients=500)
    mean = result.precision.query("measure == 'nmb'").iloc[0]
    evpi = result.evpi.set_index("threshold").loc[model.threshold]
    return np.array([mean["mean"], evpi["evpi"], mean["mean_se"], evpi["evpi_se"]])


def psa(budget: float) -> None:
    print("PSA of 1,000 draws of 500 patients: precision a second, and Sobol's se / sd over seeds")
    for name in CHIEF:
        loaded = microsim.load(microsim.examples()[name])
        kept = {key: loaded.scenario.strategies[key] for key in loaded.compared}
        loaded = loaded.changed(
            loaded.scenario.model_copy(update={"strategies": kept, "validation": {}})
        )
        work = [partial(psa_figures, loaded.with_sampling(sampling)) for sampling in SAMPLINGS]
        figures, slower = in_turns(work, 5 * budget, fewest=30)
        variances = figures.var(axis=1, ddof=1)
        for column, label in enumerate(("mean", "EVPI")):
            gain = np.divide(*variances[:, column]) / slower
            stated = np.sqrt((figures[1, :, column + 2] ** 2).mean() / variances[1, column])
            levels = " and ".join(f"{x:,.0f}" for x in figures[:, :, column].mean(axis=1))
            print(
                f"  {name:14} {label:4} {gain:6.1f}  se/sd {stated:.2f}  "
                f"{figures.shape[1]} seeds, time x{slower:.2f}; {levels} on average",
                flush=True,
            )


RATES, YEARS = {"usual": 0.2, "new": 0.15}, 10


def known_model(sampling: str, risk: float = 0.0) -> microsim.Model:
    """Illness and then death, with a `risk` of a costly complication under the new strategy."""

    def to(state: str, rate: float | str) -> dict:
        return {"to": state, "hazard": {"family": "exponential", "rate": rate}}

    illness = {
        "well": {"utility": 1, "transitions": [to("ill", "onset"), to("dead", 0.05)]},
        "ill": {"utility": 0.5, "transitions": [to("dead", 0.4)]},
        "dead": {"death": True},
    }
    harm = {
        "safe": {"transitions": [{"to": "harmed", "immediate": "risk"}]},
        "harmed": {"on_entry": {"costs": {"care": 1000}}},
    }
    scenario = {
        "horizon": YEARS,
        "threshold": 1,
        "run": {"sampling": sampling},
        "parameters": {"onset": RATES["usual"], "risk": 0},
        "processes": {
            "illness": {"start": "well", "states": illness},
            "harm": {"start": "safe", "states": harm},
        },
        "strategies": {"usual": {}, "new": {"set": {"onset": RATES["new"], "risk": risk}}},
    }
    return microsim.build(microsim.Scenario.model_validate(scenario))


def shares(onset: float, t: float) -> np.ndarray:
    """Well and ill, in closed form."""
    well = np.exp(-(onset + 0.05) * t)
    return np.array([well, onset / (0.35 - onset) * (well - np.exp(-0.4 * t))])


def covered(model: microsim.Model, plan: Plan, seed: int, qalys: dict) -> Iterator[bool]:
    tally = tally_of(model, plan, seed)
    decision, t = decide(model, plan, tally), special.stdtrit(tally.totals.count - 1, 0.975)
    mean, se = tally.totals.contrast(weights(model, "usual", qalys=1))
    yield abs(mean - qalys["usual"]) <= t * se
    gain = decision.difference("new", "usual", qalys=1)
    yield abs(gain.mean - qalys["new"] + qalys["usual"]) <= gain.sampling
    lower, upper = outcome_tables.share_interval(tally.arms[0].sums["survival"], tally.stratified)
    for month in (60, 1):
        yield lower[month] <= shares(RATES["usual"], month / 12).sum() <= upper[month]


def coverage(budget: float, seeds: int = 1000) -> None:
    qalys = {
        name: integrate.quad(lambda t, rate=rate: shares(rate, t) @ [1, 0.5], 0, YEARS)[0]
        for name, rate in RATES.items()
    }
    error = 100 * stats.binom.std(seeds, 0.95) / seeds
    print(f"Coverage of 95% intervals in {seeds:,} runs of 10 replications, % (se {error:.1f})")
    titles = ("QALYs", "gain", "alive 5y", "alive 1m")
    print(f"  {'':15}", *(f"{title:>10}" for title in titles))
    for patients in (7, 100, 1000, 1024, 3000):
        for sampling in SAMPLINGS:
            plan = planned(model := known_model(sampling), patients)
            hits = [list(covered(model, plan, seed, qalys)) for seed in range(seeds)]
            cells = (f"{100 * share:10.1f}" for share in np.mean(hits, axis=0))
            print(f"  {patients:6,} {sampling:8}", *cells, flush=True)


def rare_covered(model: microsim.Model, plan: Plan, seed: int, risk: float) -> Iterator[bool]:
    tally = tally_of(model, plan, seed)
    decision, sums = decide(model, plan, tally), tally.arms[1].sums
    cost = decision.difference("new", "usual", cost=1)
    yield (by_error := abs(cost.mean - 1000 * risk) <= cost.sampling)
    yield (cautioned := "cost" in rare_events.at_risk(decision, tally.arms, 1.0))
    yield by_error or cautioned
    yield by_error or not cost.mean or rare_events.marked([""], [cost.mean], [cost.se]) != [""]
    harms = sums[TransitionKey(1, 0, 1)]
    yield abs(harms.estimate[0] - risk) <= outcome_tables.margin(harms)
    lower, upper = outcome_tables.share_interval(sums["occupancy", 1], tally.stratified)
    yield lower[1, 0] <= risk <= upper[1, 0]


def rare(budget: float, seeds: int = 1000) -> None:
    print(f"A rare, costly event in {seeds:,} runs of 10 replications: % of runs in which")
    print("  t x se covers its cost; the run cautions; either holds; t x se covers or the table's")
    print("  cell is marked or 0; the event count's limits cover; a curve's band covers")
    titles = ("t x se", "caution", "either", "cell", "limits", "band")
    print("  expected patients sampling", *(f"{title:>7}" for title in titles))
    for expected, patients, sampling in product((0.5, 1, 3, 10, 30), (137, 1024), SAMPLINGS):
        risk = expected / (10 * patients)
        plan = planned(model := known_model(sampling, risk), patients)
        hits = [list(rare_covered(model, plan, seed, risk)) for seed in range(seeds)]
        cells = (f"{100 * share:7.1f}" for share in np.mean(hits, axis=0))
        print(f"  {expected:8} {patients:8,} {sampling:8}", *cells, flush=True)


def memory(budget: float) -> None:
    print("Peak memory of the starter model with Sobol sampling, in MB")
    model = microsim.load(microsim.examples()["illness_death"]).with_sampling("sobol")
    for patients in (10_000, 150_000, 600_000):
        plan = planned(model, patients)
        tracemalloc.start()
        tally_of(model, plan, 1)
        print(f"  {plan.total:10,} patients {tracemalloc.get_traced_memory()[1] / 1e6:6.0f}")
        tracemalloc.stop()


if __name__ == "__main__":
    studies = {
        study.__name__: study for study in (headline, precision, psa, coverage, rare, memory)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(studies)[1:])
    parser.add_argument("--budget", type=float, default=4, help="CPU seconds for a scenario")
    arguments = parser.parse_args()
    for chosen in arguments.studies:
        studies[chosen](arguments.budget)
