"""The EVSI against exact values, and its speed. All data here are simulated.

    python benchmarks/research.py [ades] [survival] [weibull] [speed] [--seeds 50] [--draws 1000]

`ades` is the decision tree of Ades, Lu and Claxton (Med Decis Making 2004;24:207), against
quadrature. It is valued from the model, from a table of its draws, and with noisy patients.
`survival` is a trial with exponential survival, against the conjugate gamma posterior. `weibull` is
one whose shape is uncertain too, against a posterior on a grid that uses every patient's time.
"""

from __future__ import annotations

import argparse
import time

import numpy as np
import pandas as pd
from scipy import special, stats

import microsim

ADES = {
    "evpi": 10_187,
    "p_side_effect": 6298,
    "logit_utility": 2097,
    "log_or": 3943,
    "side_effects": 5584,
    "quality": 1889,
    "trial": 4115,
    "irrelevant": 0,
}
ADES_STUDIES = {
    "side_effects": {"sizes": [60], "binomial": "p_side_effect"},
    "quality": {"sizes": [100], "normal": {"mean": "logit_utility", "sd": 2**0.5}},
    "trial": {"sizes": [400], "binomial": ["p_control", "p_treated"]},
    "irrelevant": {"sizes": [100], "normal": {"mean": "idle", "sd": 1}},
}
QUIET = {"jobs": 1}


def stated(distribution: str, frozen) -> dict:
    return {"distribution": distribution, "value": frozen.mean(), "se": frozen.std()}


def two_strategies(state: dict, parameters: dict, **keys) -> microsim.Model:
    states = {"alive": state, "dead": {"death": True}}
    scenario = {
        "source": "assumption",
        "parameters": parameters | {"new": 0},
        "processes": {"life": {"start": "alive", "states": states}},
        "strategies": {"old": {}, "new": {"set": {"new": 1}}},
    }
    return microsim.build(microsim.Scenario.model_validate(scenario | keys))


def ades(noise: float = 0.0) -> microsim.Model:
    """`noise` is the standard deviation of a cost that differs between patients, with mean 0."""
    parameters = {
        "p_control": stated("beta", stats.beta(15, 85)),
        "p_side_effect": stated("beta", stats.beta(3, 9)),
        "log_or": stated("normal", stats.norm(-1.5, 3**-0.5)),
        "logit_utility": stated("normal", stats.norm(0.6, 6**-0.5)),
        "idle": stated("normal", stats.norm()),
        "p_treated": "1 / (1 + (1 / p_control - 1) * exp(-log_or))",
        "averted": "p_control - p_treated",
    }
    qalys = "new * (averted * 15 / (1 + exp(logit_utility)) - p_side_effect)"
    cost = "new * (15000 + 100000 * p_side_effect - 200000 * averted + luck)"
    return two_strategies(
        {"on_entry": {"qalys": qalys, "costs": {"all": cost}}},
        parameters,
        horizon=1,
        cycle={"length": 1},
        threshold=75_000,
        population={"luck": {"distribution": "normal", "mean": 0, "sd": noise} if noise else 0},
        research={"studies": ADES_STUDIES},
    )


def as_table(psa: microsim.Psa) -> pd.DataFrame:
    wide = psa.draws.pivot(index="draw", columns="strategy", values=["cost", "qalys"])
    table = psa.parameter_draws.join(wide.set_axis(map("_".join, wide.columns), axis=1))
    odds = np.exp(table["log_or"]) / (1 / table["p_control"] - 1)
    return table.assign(p_treated=odds / (1 + odds))


def found(result: microsim.Voi) -> pd.DataFrame:
    perfect = result.perfect_information.replace({"(all)": "evpi"}).to_numpy()[:, :3]
    rows = [*perfect, *result.evsi[["study", "evsi", "evsi_se"]].to_numpy()]
    return pd.DataFrame(rows, columns=["name", "estimate", "se"])


def errors(runs: list[pd.DataFrame], exact: dict[str, float]) -> str:
    table = pd.concat(runs).query("name in @exact").astype({"estimate": float, "se": float})
    table["exact"] = table["name"].map(exact)
    error = table["estimate"] - table["exact"]
    table = table.assign(rms_error=error**2, within_2_se=error.abs() <= 2 * table["se"])
    means = table.groupby("name", sort=False).mean()
    return means.assign(rms_error=means["rms_error"] ** 0.5).round(2).to_string()


def ades_runs(seeds: int, draws: int) -> None:
    exact, noisy, runs = ades(), ades(60_000), {"model": [], "table": [], "noisy patients": []}
    for seed in range(seeds):
        own = microsim.voi(exact, draws, engine="cohort", seed=seed, **QUIET)
        research = {"studies": ADES_STUDIES}
        table = microsim.voi(as_table(own.psa), threshold=75_000, research=research, seed=seed)
        rough = microsim.voi(noisy, draws, engine="vector", patients=4, seed=seed, **QUIET)
        for results, result in zip(runs.values(), (own, table, rough), strict=True):
            results.append(found(result))
    for name, results in runs.items():
        print(f"Ades, from the {name}\n{errors(results, ADES)}")


def survival_model(new_hazard: dict, parameters: dict, trial: dict, price: float) -> microsim.Model:
    """A life-year is worth 10,000, and the new strategy has a price. The horizon is 20 years."""
    state = {
        "utility": 1,
        "on_entry": {"costs": {"drug": f"new * {price}"}},
        "transitions": [{"to": "dead", "hazard": new_hazard}],
    }
    studies = {"trial": {"sizes": [100], "trial": trial}}
    return two_strategies(
        state, parameters, horizon=20, threshold=10_000, research={"studies": studies}
    )


def trial_runs(model: microsim.Model, exact: float, seeds: int, draws: int) -> str:
    options = {"patients": 500, "engine": "vector", **QUIET}
    runs = [found(microsim.voi(model, draws, seed=seed, **options)) for seed in range(seeds)]
    return errors(runs, {"trial": exact})


def survival_runs(seeds: int, draws: int) -> None:
    rng, trials, years = np.random.default_rng(0), 400_000, []
    priors = {"old_rate": (40, 130), "new_rate": (12, 50)}
    for shape, rate in priors.values():
        times = rng.exponential(1 / rng.gamma(shape, 1 / rate, (trials, 1)), (trials, 50))
        a, b = shape + (times <= 3).sum(axis=1), rate + np.minimum(times, 3).sum(axis=1)
        years.append(b / (a - 1) * (1 - (b / (b + 20)) ** (a - 1)))
    gain = 10_000 * (years[1] - years[0]) - 9000
    model = survival_model(
        {"family": "exponential", "rate": "new_rate if new else old_rate"},
        {name: stated("gamma", stats.gamma(a, scale=1 / b)) for name, (a, b) in priors.items()},
        {"strategies": ["old", "new"], "follow_up": 3},
        9000,
    )
    exact = np.maximum(gain, 0).mean() - max(gain.mean(), 0)
    print(f"Exponential survival\n{trial_runs(model, exact, seeds, draws)}")


def weibull_runs(seeds: int, draws: int) -> None:
    """One arm of 100 patients, followed for 3 years. The old strategy has a mean of 4 years."""
    rng, z, gains = np.random.default_rng(0), np.linspace(-4.5, 4.5, 41), []
    priors = {"shape": stats.lognorm(0.25, scale=1.2), "scale": stats.lognorm(0.2, scale=5)}
    shapes, scales = (prior.ppf(stats.norm.cdf(z)) for prior in priors.values())
    k, s = shapes[:, None], scales[None]
    years = s * special.gamma(1 + 1 / k) * special.gammainc(1 / k, (20 / s) ** k)
    for _ in range(200_000):
        shape, scale = np.exp(rng.normal(np.log([1.2, 5]), [0.25, 0.2]))
        times = np.minimum(scale * rng.weibull(shape, 100), 3)
        deaths = times[times < 3]
        log = len(deaths) * (np.log(k) - k * np.log(s)) + (k - 1) * np.log(deaths).sum()
        log -= (times**k).sum(axis=1, keepdims=True) / s**k + (z[:, None] ** 2 + z**2) / 2
        gains.append(np.average(years, weights=np.exp(log - log.max())))
    # Posterior means average to the prior's, which removes most of their Monte Carlo error.
    prior = np.average(years, weights=np.exp(-(z[:, None] ** 2 + z**2) / 2))
    gain = 10_000 * (np.array(gains) - np.mean(gains) + prior - 4 * (1 - np.exp(-5))) - 8000
    model = survival_model(
        {"family": "weibull", "shape": "shape if new else 1", "scale": "scale if new else 4"},
        {name: stated("lognormal", prior) for name, prior in priors.items()},
        {"strategies": ["new"], "follow_up": 3},
        8000,
    )
    exact = np.maximum(gain, 0).mean() - max(gain.mean(), 0)
    print(f"Weibull survival\n{trial_runs(model, exact, seeds, draws)}")


def speed(seeds: int, draws: int) -> None:
    """CPU seconds, the second time that each is run, so that no import or compiling counts."""

    def seconds(function, *arguments, **keywords):
        function(*arguments, **keywords, **QUIET)
        started = time.process_time()
        return function(*arguments, **keywords, **QUIET), time.process_time() - started

    sizes = [50, 100, 200, 400, 800]
    for name, study in (
        ("illness_death", {"normal": {"mean": "u_sick", "sd": 0.2}}),
        ("colon_adjuvant", {"binomial": "u_recurrence"}),
        ("colon_adjuvant", {"trial": {"strategies": ["Obs", "Lev+5FU"], "follow_up": 3}}),
    ):
        research = {"research": {"studies": {"study": {"sizes": sizes, **study}}}}
        model = microsim.load(microsim.examples()[name], values=research)
        (kind,) = study
        _, alone = seconds(microsim.psa, model, draws)
        _, both = seconds(microsim.voi, model, draws)
        print(f"{name}: PSA {alone:.2f} s, and five sizes of {kind} {both - alone:.2f} s")


def main() -> None:
    parts = {"ades": ades_runs, "survival": survival_runs, "weibull": weibull_runs, "speed": speed}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--seeds", type=int, default=50)
    parser.add_argument("--draws", type=int, default=1000)
    options = parser.parse_args()
    for name in options.parts:
        parts[name](options.seeds, options.draws)


if __name__ == "__main__":
    main()
