"""How far the two estimates of the EVPPI fall from exact values. All data here are simulated.

    python benchmarks/evppi.py [CASE ...] [--seeds 100] [--draws 500] [--rows]

Each case gives QALYs and costs by a formula, with or without normal noise in place of simulated
patients. The parameters are drawn as `psa` draws them. Errors are root mean squares over the seeds
and over every group and threshold whose EVPPI is at least 1% of the case's largest.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

import microsim
from microsim.analyses.psa.information import expected_given
from microsim.analyses.research.regression import ModelRegression, opportunity_loss
from microsim.runs.totals import draw_parameters


@dataclass
class Case:
    parameters: dict
    outcomes: Callable
    """QALYs and costs, each with a row for each strategy."""
    noise: tuple[float, float]
    """The standard deviations of the noise in a draw's QALYs and cost."""
    groups: list[tuple[str, ...]]
    thresholds: tuple[float, ...]
    exact: Callable
    joint: dict = field(default_factory=dict)

    @cached_property
    def truths(self) -> list[np.ndarray]:
        return [self.exact(self, group) for group in self.groups]

    def model(self, sampling: str) -> microsim.Model:
        scenario = microsim.Scenario.model_validate(
            {"name": "EVPPI", "source": "assumption", "time_unit": "years", "horizon": 1}
            | {"discount": {"costs": 0, "effects": 0}}
            | {"parameters": self.parameters, "joint": self.joint}
            | {"processes": {"life": {"start": "alive", "states": {"alive": {}}}}}
        )
        return microsim.build(scenario).with_sampling(sampling)


def stated(distribution: str, value: float, se: float) -> dict:
    return {"distribution": distribution, "value": value, "se": se}


def linear(count: int) -> Case:
    """Normal costs of falling size, of which the first two are correlated, and one idle input."""
    names, sd = [f"x{i}" for i in range(count)], 400 / np.arange(1, count + 1) ** 0.7
    covariance, weight = np.diag(sd**2), np.append(np.ones(count - 1), 0)
    covariance[0, 1] = covariance[1, 0] = 0.6 * sd[0] * sd[1]

    def outcomes(x):
        cost = 1000 + weight @ [x[name] for name in names]
        return np.outer([0, 1], np.ones_like(cost)), np.outer([0, 1], cost)

    def exact(case, group):
        at = [names.index(name) for name in group]
        shared = covariance[at] @ weight
        spread = np.sqrt(shared @ np.linalg.solve(covariance[np.ix_(at, at)], shared)) + 1e-9
        z = np.abs(np.array(case.thresholds) - 1000) / spread
        return spread * (stats.norm.pdf(z) - z * stats.norm.sf(z))

    pair = {"parameters": names[:2], "covariance": covariance[:2, :2].tolist()}
    return Case(
        {name: stated("normal", 0, sd[i]) if i > 1 else 0 for i, name in enumerate(names)},
        outcomes,
        (0.05, 50),
        [("x0", "x1"), ("x1",), ("x2",), ("x4",), (names[-1],), tuple(names[2:5])],
        (1000, 1100, 1400),
        exact,
        {"pair": pair | {"distribution": "multivariate_normal"}},
    )


def by_quadrature(nodes: dict[str, int], case: Case, group: tuple[str, ...]) -> np.ndarray:
    """The trapezium rule in normal scores, with at least so many `nodes` for each parameter.

    Results are linear in a parameter that has none, so outside the group it stands at its mean.
    """
    values, weights, fine = {}, [], 161 if len(group) == 1 else 41
    for axis, uncertain in enumerate(uncertainty := case.model("random").uncertainty):
        name = uncertain.label
        z = np.linspace(-5, 5, max(nodes.get(name, 41), fine * (name in group)))
        x, weight = uncertain.quantile(stats.norm.cdf(z)[None]).ravel(), stats.norm.pdf(z)
        if name not in (*nodes, *group):
            x, weight = np.array([np.average(x, weights=weight)]), np.ones(1)
        shape = [-1 if i == axis else 1 for i in range(len(uncertainty))]
        values[name] = x.reshape(shape)
        weights.append(weight.reshape(shape) / weight.sum())
    others = tuple(1 + i for i, name in enumerate(values) if name not in group)
    weight = np.prod(np.broadcast_arrays(*weights), axis=0)
    grid = dict(zip(values, np.broadcast_arrays(*values.values()), strict=True))
    qalys, cost = ((a * weight).sum(axis=others).reshape(len(a), -1) for a in case.outcomes(grid))
    benefits = (k * qalys - cost for k in case.thresholds)
    return np.array([b.max(axis=0).sum() - b.sum(axis=1).max() for b in benefits])


def biomarker(x):
    """Treat nobody, those who test positive, or everybody, in a partitioned survival model."""

    def years(rate, end=20):
        return -np.expm1(-(rate + np.log(1.035)) * end) / (rate + np.log(1.035))

    def course(hr_pfs, hr_os, price):
        death = np.log(2) * 12 / 14 * hr_os
        leaving = np.maximum(np.log(2) * 2 * hr_pfs, death)
        well, ill = years(leaving), years(death) - years(leaving)
        # Where the curves cross nobody progresses, so nobody has subsequent treatment.
        subsequent = x["c_subsequent"] * leaving * (leaving > death)
        cost = price * years(leaving, 2) + (3000 + subsequent) * well + 6000 * ill
        return np.array(np.broadcast_arrays(0.78 * well + 0.6 * ill, cost))

    untreated = course(1, 1, 0)
    helped = x["prevalence"] * (course(x["hr_pfs"], x["hr_os"], 15600) - untreated)
    wasted = (1 - x["prevalence"]) * (course(1, 1, 15600) - untreated)
    tested = x["sens"] * helped + (1 - x["spec"]) * wasted
    tested[1] += 300
    return np.stack([0 * tested, tested, helped + wasted], axis=1)


def curved(x):
    """Three strategies, with a skewed cost, a peak and a product that has no main effects."""
    peak = 0.25 * np.exp(-(x["dose"] ** 2) / 2) + 0.1 * x["a"] * x["b"]
    qalys = [0 * peak, peak, 0.1 * x["risk"] / (0.2 + x["risk"]) * (3 + x["a"])]
    return np.array(
        [qalys, [0 * peak, 2000 + x["cost"], 1500 + 5000 * x["risk"] * x["cost"] / 1000]]
    )


BIOMARKER = {
    "prevalence": stated("beta", 0.3, 0.03),
    "sens": stated("beta", 0.9, 0.05),
    "spec": stated("beta", 0.92, 0.04),
    "hr_pfs": {"distribution": "lognormal", "value": 0.45, "lower": 0.34, "upper": 0.6},
    "hr_os": {"distribution": "lognormal", "value": 0.6, "lower": 0.45, "upper": 0.8},
    "c_subsequent": stated("gamma", 12000, 2000),
}
CURVED = {name: stated("normal", 0, 1) for name in ("dose", "a", "b")} | {
    "risk": stated("beta", 0.2, 0.12),
    "cost": stated("lognormal", 1000, 800),
}
CASES = {
    "linear": linear(6),
    "linear_40": linear(40),
    "biomarker": Case(
        BIOMARKER,
        biomarker,
        (0.005, 200),
        [*((name,) for name in BIOMARKER), ("sens", "spec")],
        (25_000, 32_000, 35_000, 50_000),
        partial(by_quadrature, {"hr_pfs": 100, "hr_os": 41}),
    ),
    "curved": Case(
        CURVED,
        curved,
        (0.01, 100),
        [*((name,) for name in CURVED), ("a", "b")],
        (12_000, 20_000, 40_000),
        partial(by_quadrature, {"dose": 21, "risk": 21}),
    ),
}


def plain(values, qalys, cost, group, threshold) -> float:
    """As the column `evppi` is worked out."""
    best = (threshold * qalys - cost).mean(axis=0).argmax()
    increments = np.hstack([a - a[:, [best]] for a in (qalys, cost)])
    q, c = np.hsplit(expected_given(np.array([values[n] for n in group]).T, increments), 2)
    return opportunity_loss(threshold * q - c).mean()


def study(case: Case, sampling: str, noisy: bool, draws: int, seeds: int) -> pd.DataFrame:
    model, rows = case.model(sampling), []
    for seed in range(seeds):
        values, rng = draw_parameters(model, draws, seed), np.random.default_rng(seed)
        qalys, cost = (
            a.T + noisy * rng.normal(0, sd, a.T.shape)
            for a, sd in zip(case.outcomes(values), case.noise, strict=True)
        )
        thresholds = np.array(case.thresholds)
        regression = ModelRegression(model, values, qalys, cost, case.groups, seed)
        for group, truths in zip(case.groups, case.truths, strict=True):
            found = regression.evppi(group, thresholds)
            for k, truth, value, se in zip(
                thresholds, truths, found.value, found.error, strict=True
            ):
                old = plain(values, qalys, cost, group, k)
                rows.append(("+".join(group), k, truth, old - truth, value - truth, se))
    return pd.DataFrame(rows, columns=["group", "threshold", "exact", "plain", "adjusted", "se"])


def summary(errors: pd.DataFrame) -> pd.Series:
    rms = (errors[["plain", "adjusted", "se"]] ** 2).mean() ** 0.5
    bias = errors[["plain", "adjusted"]].mean().add_prefix("bias_")
    covered = (errors["adjusted"].abs() <= 2 * errors["se"] + 0.005).mean()
    return pd.Series({"exact": errors["exact"].mean(), **rms, **bias, "within_2_se": covered})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--rows", action="store_true", help="Show each group and threshold.")
    options, lines = parser.parse_args(), {}
    for name, noisy, sampling in product(options.cases, (True, False), ("random", "sobol")):
        errors = study(CASES[name], sampling, noisy, options.draws, options.seeds)
        key = (name, "noisy" if noisy else "no noise", sampling)
        large = errors["exact"] >= (least := 0.01 * errors["exact"].max())
        lines[key] = {**summary(errors[large]), "small_within": summary(errors[~large]).iloc[-1]}
        rows = errors.groupby(["group", "threshold"], sort=False).apply(summary)
        lines[key]["worst_within"] = rows.loc[rows["exact"] >= least, "within_2_se"].min()
        if options.rows:
            print(*key, "\n", rows.round(2).to_string())
    print(pd.DataFrame(lines).T.round(2).to_string())


if __name__ == "__main__":
    main()
