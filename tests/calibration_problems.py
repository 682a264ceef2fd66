"""Three published calibration problems, with their posteriors worked out on grids.

The targets are read in place from the folder `shared`: the two-mode problem is the DARTH
workgroup's, Sick-Sicker is darthpack's, and the colorectal one is Jalal and others' (BayCANN).
"""

import numpy as np
import pandas as pd
from scipy import special, stats
from support import DEAD, SHARED, exponential, one_process

FOLDER = SHARED / "outside" / "calibration"


def read(name):
    return pd.read_csv(FOLDER / f"{name}.csv")


def target(measure, rows):
    return {"kind": "calibration", "measure": measure, "rows": rows.to_dict("records")}


def on_grid(bounds, log_likelihood, points):
    """Each parameter's posterior mean, sd and 95% limits, and the log marginal likelihood."""
    edges = [np.linspace(*limits, points + 1) for limits in bounds.values()]
    grid = np.meshgrid(*((e[1:] + e[:-1]) / 2 for e in edges), indexing="ij")
    log = log_likelihood(*grid)
    weights, rows = special.softmax(log), []
    for axis, (values, own) in enumerate(zip(grid, edges, strict=True)):
        mean = np.sum(weights * values)
        below = np.append(0, np.moveaxis(weights, axis, 0).reshape(points, -1).sum(axis=1).cumsum())
        sd = np.sqrt(np.sum(weights * (values - mean) ** 2))
        rows.append([mean, sd, *np.interp([0.025, 0.975], below, own)])
    table = pd.DataFrame(rows, columns=["mean", "sd", "lower", "upper"])
    return table, special.logsumexp(log) - np.log(log.size)


def gaps(result, exact):
    """The largest gap in a mean, and in a 95% limit, in posterior standard deviations."""
    off = (result.estimates[list(exact)] - exact).abs().div(exact["sd"], axis=0)
    return off["mean"].max(), off[["lower", "upper"]].max().max()


def two_modes(rows=None):
    """Two steps to death, whose probabilities survival alone cannot tell apart."""
    if rows is None:
        rows = read("relative_survival_targets").rename(columns={"time": "at"})
    rows = rows[["at", "value", "se"]]
    states = {
        "free": {"transitions": [{"to": "metastases", "probability": "p1"}]},
        "metastases": {"transitions": [{"to": "dead", "probability": "p2"}]},
        "dead": DEAD,
    }
    model = one_process(
        states,
        horizon=int(rows["at"].max()),
        cycle={"length": 1},
        parameters={"p1": 0.1, "p2": 0.05},
        validation={"seen": target("survival", rows)},
    )

    def log_likelihood(p1, p2):
        free, ill, total = 1, 0, 0
        for time in range(1, int(rows["at"].max()) + 1):
            free, ill = free * (1 - p1), ill * (1 - p2) + free * p1
            for row in rows[rows["at"] == time].itertuples():
                total = total + stats.norm.logpdf(row.value, free + ill, row.se)
        return total

    bounds = {"p1": (0.04, 0.16), "p2": (0.04, 0.16)}
    return model, bounds, *on_grid(bounds, log_likelihood, 300)


def sick_sicker():
    """Death comes first in each cycle, and its rate is multiplied when sick or sicker."""
    seen = read("sick_sicker_targets").rename(columns={"Time": "at"})
    rates = read("mortality_us_2015").set_index("Age")["Total"].loc[25:54]

    def state(ratio, **moves):
        dying = f"(1 - exp(-rate(floor(current_age)) * {ratio}))"
        others = [{"to": to, "probability": f"(1 - {dying}) * {p}"} for to, p in moves.items()]
        return {"transitions": [{"to": "dead", "probability": dying}, *others]}

    states = {
        "healthy": state(1, sick=0.15),
        "sick": state("hr_sick", healthy=0.5, sicker="p_sicker"),
        "sicker": state("hr_sicker"),
        "dead": DEAD,
    }
    names = {"Surv": "survival", "Prev": "ill", "PropSicker": "worse"}
    model = one_process(
        states,
        horizon=30,
        cycle={"length": 1},
        population={"age": 25},
        parameters={"p_sicker": 0.1, "hr_sick": 3, "hr_sicker": 10},
        tables={"rate": {"file": rates.rename("rate").reset_index(), "key": "Age"}},
        measures={
            "ill": {"mean": 'p != "healthy"'},
            "worse": {"mean": 'p == "sicker"', "among": 'p != "healthy"'},
        },
        validation={
            name: target(names[name], rows[["at", "value", "se"]])
            for name, rows in seen.groupby("Target")
        },
    )

    def log_likelihood(p_sicker, hr_sick, hr_sicker):
        well, sick, worse, total = 1, 0, 0, 0
        for time, rate in enumerate(rates, 1):
            well, sick = well * np.exp(-rate), sick * np.exp(-rate * hr_sick)
            worse = worse * np.exp(-rate * hr_sicker) + sick * p_sicker
            well, sick = 0.85 * well + 0.5 * sick, 0.15 * well + (0.5 - p_sicker) * sick
            alive = well + sick + worse
            for row in seen[seen["at"] == time].itertuples():
                found = {
                    "Surv": alive,
                    "Prev": 1 - well / alive,
                    "PropSicker": worse / (alive - well),
                }
                total = total + stats.norm.logpdf(row.value, found[row.Target], row.se)
        return total

    bounds = {"p_sicker": (0.01, 0.5), "hr_sick": (1, 4.5), "hr_sicker": (5, 15)}
    return model, bounds, *on_grid(bounds, log_likelihood, 120)


def colorectal():
    """Nine parameters of the path from adenoma to cancer, with their bounds and true values."""
    truth, seen = read("colorectal_truth").set_index("parameter"), read("colorectal_targets")
    mortality = read("mortality_us_females_2008")
    dying = {
        "family": "piecewise",
        "times": [0, *mortality["Age"][1:]],
        "rates": [*mortality["hazard"]],
    }

    def state(**moves):
        own = [{"to": to, "hazard": exponential(rate)} for to, rate in moves.items()]
        return {"transitions": [*own, {"to": "dead", "clock": "age", "hazard": dying}]}

    states = {
        "normal": state(small="lambda_1 * g"),
        "small": state(large="lambda_2"),
        "large": state(hidden_early="lambda_3"),
        "hidden_early": state(hidden_late="lambda_4", early="lambda_5"),
        "hidden_late": state(late="lambda_6"),
        "early": state(cancer_death=0.0302),
        "late": state(cancer_death=0.2099),
        "cancer_death": DEAD,
        "dead": DEAD,
    }
    states["normal"]["transitions"][0]["hazard_ratio"] = "floor(current_age) ** (g - 1)"
    start = {"small": "prev_adeno * prop_adeno_sm", "large": "prev_adeno * (1 - prop_adeno_sm)"}
    start |= {"hidden_early": 0.0012, "hidden_late": 0.0008, "normal": "rest"}
    free, adenoma = 'p not in ("early", "late")', 'p in ("small", "large")'
    measures = [
        {"mean": adenoma, "among": free, "per": 100},
        {"mean": 'p == "small"', "among": adenoma, "per": 100},
        {"entries": {"p": "early"}, "among": free, "per": 100_000},
        {"entries": {"p": "late"}, "among": free, "per": 100_000},
    ]
    # A band of whole ages from 50 to 54 is listed as 52. The last band reaches to age 100.
    first = seen["Age"].replace({97.5: 97, 92.5: 87}) - 2
    seen = seen.assign(**{"from": first, "to": np.where(seen["Age"] % 1, 100, first + 5)})
    groups = dict(
        zip(("adenomas", "small", "early", "late"), seen.groupby("Target", sort=False), strict=True)
    )
    model = one_process(
        states,
        start,
        horizon=50,
        population={"age": 50},
        parameters=truth["truth"].to_dict(),
        measures={n: m | {"by": "current_age"} for n, m in zip(groups, measures, strict=True)},
        validation={
            n: target(n, rows[["from", "to", "value", "se"]]) for n, (_, rows) in groups.items()
        },
    )
    bounds = {name: (row.prior_sample_min, row.prior_sample_max) for name, row in truth.iterrows()}
    return model, bounds, truth["truth"]
