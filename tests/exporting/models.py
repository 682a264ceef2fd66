"""Small scenarios that between them use all that a workbook can hold, each with some edits.

A case is the scenario's keys, and other values for its parameters.
"""

from support import DEAD, REFERENCE, SCENARIOS, after, exponential

LIFE_TABLE = {"family": "life_table", "file": str(SCENARIOS / "data" / "japan_2000.csv")}
OBSERVED = {"family": "kaplan_meier", "file": str(REFERENCE / "language" / "overall.csv")}
WEIBULL = {"family": "weibull", "shape": "a", "scale": "3 * b"}
FAMILIES = {
    "exponential": exponential("a / 4"),
    "weibull": WEIBULL,
    "weibull_ph": {"family": "weibull_ph", "shape": "a", "rate": "b / 9"},
    "gompertz": {"family": "gompertz", "shape": "a - 1.2", "rate": "b / 9"},
    "lognormal": {"family": "lognormal", "meanlog": "a", "sdlog": "b"},
    "loglogistic": {"family": "loglogistic", "shape": "a", "scale": "3 * b"},
    "gamma": {"family": "gamma", "shape": "a", "rate": "4 * b"},
    "gengamma": {"family": "gengamma", "mu": "a", "sigma": 0.8, "q": "5 * (b - 0.85)"},
    "gengamma_as_lognormal": {"family": "gengamma", "mu": "a", "sigma": 0.8, "q": "b - 0.9"},
    "normal": {"family": "normal", "mean": "3 * a", "sd": "2 * b"},
    "fixed": {"family": "fixed", "time": "5 * b"},
    "piecewise": {"family": "piecewise", "times": [0, "a", 3], "rates": [0.2, 0, "b"]},
    "many_pieces": {
        "family": "piecewise",
        "times": [0, 1, "2 * a", 4, 5],
        "rates": [0.2, 0, "b", 0.1, 0.3],
    },
    **{
        f"spline_{link}": {
            "family": "spline",
            "knots": [-2, 0, 2],
            "gamma": ["-a", 1.4, "b / 20"],
            "link": link,
        }
        for link in ("hazard", "odds", "normal")
    },
    "mixture_cure": {"family": "mixture_cure", "cure": "b / 3", "uncured": WEIBULL},
    "life_table": LIFE_TABLE,
    "median_in_days": {"median": "1000 * a", "time_unit": "days"},
    "probability": {"probability": "b / 3", "period": "a"},
    **{
        f"{family}_by_median": {"family": family, "median": "3 * b", key: "a"}
        for family, key in [
            ("weibull", "shape"),
            ("gompertz", "shape"),
            ("lognormal", "sdlog"),
            ("loglogistic", "shape"),
            ("gamma", "shape"),
        ]
    },
    "gamma_by_probability": {"family": "gamma", "probability": "b / 3", "period": 2, "shape": "a"},
    **{
        f"observed_{between}": {
            "splice": [
                {"until": "a", "hazard": OBSERVED | {"between": between}},
                {"hazard": WEIBULL},
            ]
        }
        for between in ("steps", "constant_hazard")
    },
    "splice_to_life_table": {
        "splice": [{"until": "2 * a", "hazard": WEIBULL}, {"hazard": LIFE_TABLE}]
    },
    "fit": {
        "fit": str(SCENARIOS / "data" / "colon_os.json"),
        "covariates": {"arm": "Obs", "node4": "b"},
    },
}


def case(states, edits=None, **keys):
    usual = {
        "horizon": 6,
        "cycle": {"length": 0.5},
        "discount": {"costs": 0.04, "effects": 0.02},
        "parameters": {"a": 1.2, "b": 0.8, "ratio": 1},
        "population": {"age": 70, "male": {"distribution": "bernoulli", "p": "b / 2"}},
        "strategies": {"usual": {}, "new": {"set": {"ratio": 0.3}}},
    }
    processes = {"p": {"start": next(iter(states)), "states": states}} | keys.pop("processes", {})
    return usual | keys | {"processes": processes}, {"a": 1.45, "b": 0.9} | (edits or {})


def ill(dying=None, state=None, **keys):
    """Well, ill and dead. Patients fall ill at all times, so the time since then matters."""
    dying = {"to": "dead", "hazard": WEIBULL, "hazard_ratio": "ratio"} | (dying or {})
    dying = {key: value for key, value in dying.items() if value is not None}
    states = {
        "well": {"transitions": [{"to": "ill", "hazard": exponential(0.4)}]},
        "ill": {"utility": 0.6, "costs": {"care": "1000 * a"}, "transitions": [dying]}
        | (state or {}),
        "dead": DEAD | {"on_entry": {"costs": {"dying": 500}}},
    }
    return case(states, **keys)


def of_family(name):
    hazard = FAMILIES[name]
    plain = {"hazard_ratio": None} if name == "fixed" else {}
    return ill({"hazard": hazard} | plain)


def _dying(ratio=20):
    dying = {"to": "dead", "hazard": LIFE_TABLE, "hazard_ratio": ratio}
    return {"life": {"start": "alive", "states": {"alive": {"transitions": [dying]}, "dead": DEAD}}}


_DOSES = {"every": "a / 4", "first": 0.1, "at_most": "8 * b", "costs": {"drug": "90 / ratio"}}
_BY_AGE = {"risk": {"rows": {0: 1, 72.2: 2, 74: "3 * b"}}}
_WANING = {"clock": "model", "linear": {"a": "ratio", 4.3: 1}}
_COMPETING = [
    {"to": "dead", "hazard": WEIBULL},
    {"to": "well", "hazard": LIFE_TABLE, "hazard_ratio": 9},
]
_LAST_YEAR = {"clock": "before_death", "linear": {0: "b / 4", 1.2: "b"}}
FEATURES = {
    "competing_clocks": ill(state={"transitions": _COMPETING}),
    "mortality_by_sex": ill(processes=_dying()),
    "mortality_by_time_in_state": ill(processes=_dying("9 + time_in_state(p)")),
    "time_ratio": ill({"time_ratio": "b"}),
    "steps_by_state": ill({"hazard_ratio": {"clock": "state", "steps": {0: "ratio", "a": 1}}}),
    "steps_by_time": ill({"hazard_ratio": {"clock": "model", "steps": {0: "ratio", "a": 1}}}),
    "cost_by_state": ill(state={"costs": {"care": {"clock": "state", "steps": {0: 900, "a": 50}}}}),
    "cost_by_cycles": ill(
        state={"costs": {"care": {"clock": "cycles", "steps": {0: 900, 2: "b"}}}}
    ),
    "stated_probability": ill({"hazard": None, "probability": "min(b * time_in_state / 4, 0.9)"}),
    "condition": ill({"hazard": None, "hazard_ratio": None, "when": "time_in_state >= a"}),
    "doses": ill(state={"events": {"dose": _DOSES}}),
    "doses_that_change": ill(
        state={
            "events": {
                "dose": {"every": "a / 4", "when": "time < 4", "costs": {"drug": "9 + time"}}
            }
        }
    ),
    "one_event": ill(state={"events": {"scan": {"first": "a", "costs": {"scan": 70}}}}),
    "adverse_events": ill(state={"events": {"fall": {"hazard": WEIBULL, "qalys": "-b / 9"}}}),
    "time_to_death": ill(state={"utility": _LAST_YEAR}, processes=_dying()),
    "table_by_age": ill(state={"costs": {"care": "risk(current_age)"}}, tables=_BY_AGE),
    "line_by_age": ill(
        state={"costs": {"care": "risk(current_age + a)"}},
        tables={"risk": _BY_AGE["risk"] | {"match": "linear"}},
    ),
    "functions": ill(
        state={
            "costs": {
                "care": "round(9 * a, 1) + ceil(time) + (time // b) % 3 - -a ** 2 + 2 ** -b ** 2 "
                "+ abs(logistic(-a) - normal_cdf(b)) + (a > 1.3 or not male and b < 1) "
                "+ sqrt(a) / (a / b) - (a - b)"
            }
        }
    ),
    "discount_steps": ill(
        state={"events": {"dose": _DOSES}},
        discount={"costs": {"steps": {0: "a / 20", 2.2: 0.01}}, "method": "continuous"},
    ),
    "simpson": ill(cycle={"length": 0.5, "counting": "simpson"}),
    "in_months": ill(
        time_unit="months", horizon=12, cycle={"length": 1, "counting": "end"}, processes=_dying()
    ),
    "outcomes": ill(
        outcomes={
            "harm": {
                "per_year": 'a * (p == "ill")',
                "at_death": "9 - time",
                "at_end": "b",
                "discount": "effects",
                "better": "lower",
            }
        },
        effect="harm",
        threshold="1000 * a",
    ),
    **{
        f"groups_{name}": ill({"hazard_ratio": "x"}, population={"x": keys | {"groups": 3}})
        for name, keys in {
            "normal": {"distribution": "normal", "mean": "a", "sd": 0.3},
            "truncated": {"distribution": "normal", "mean": "a", "sd": 1, "min": "b / 2"},
            "lognormal": {"distribution": "lognormal", "mean": "a", "sd": "b"},
            "gamma": {"distribution": "gamma", "mean": "a", "sd": "b"},
            "beta": {"distribution": "beta", "mean": "b", "sd": 0.1},
            "uniform": {"distribution": "uniform", "min": "b", "max": "a"},
        }.items()
    },
    "counter": case(
        {
            "well": {
                "transitions": [{"to": "ill", "probability": "b / 2", "when": "bouts < 2 * a"}]
            },
            "ill": {
                "on_entry": {"set": {"bouts": "bouts + 1"}, "costs": {"care": "100 * bouts"}},
                "transitions": [{"to": "dead", "immediate": "0.1 * ratio"}, after(1, "well")],
            },
            "dead": DEAD,
        },
        trackers={"bouts": 0},
    ),
}
IN_CONTINUOUS_TIME = {
    "fixed_stay": ill(
        {"hazard": {"family": "fixed", "time": "a + 0.3"}, "hazard_ratio": None}, cycle=None
    ),
    "short_last_cycle": ill(state={"utility": _LAST_YEAR}, cycle=None, horizon=5.2),
}
APPROXIMATE = {
    "waning": ill({"hazard_ratio": _WANING, "clock": "model"}),
    "ratio_by_age": ill({"hazard_ratio": "risk(current_age) * (1 + (time > a))"}, tables=_BY_AGE),
    "floor": ill({"at_least": exponential("b / 8"), "clock": "model"}),
}
TREE = (
    {
        "horizon": 0,
        "threshold": 2000,
        "parameters": {"a": 0.2, "b": 0.8},
        "tree": {
            "wait": {
                "branches": {
                    "worse": {"probability": "a", "qalys": 4},
                    "same": {"probability": "rest", "qalys": 9},
                }
            },
            "operate": {
                "costs": {"surgery": "1000 * b"},
                "branches": {
                    "dies": {"probability": 0.02},
                    "lives": {
                        "probability": "rest",
                        "branches": {
                            "cured": {"probability": "b", "qalys": 10},
                            "relapses": {"probability": "rest", "qalys": 5, "costs": {"care": 300}},
                        },
                    },
                },
            },
        },
    },
    {"a": 0.5, "b": 0.6},
)
