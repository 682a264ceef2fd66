"""Random scenarios that use every feature of the language."""

import random

from support import REFERENCE, SCENARIOS, after, build


def random_model(seed):
    return build(**random_scenario(seed))


def random_eventful_model(seed, cycle=None, for_cohort=False):
    """A random model with running clocks, conditions and (unless `for_cohort`) events and draws."""
    scenario, rng = random_scenario(seed), random.Random(-seed)
    names = list(scenario["processes"])

    def smooth():
        line = {
            "clock": rng.choice(["state", "model"]),
            "linear": {0: 0.6, "1 + effect": 1.2, 5: 0.3},
        }
        return rng.choice(
            [
                line,
                {"clock": "age", "linear": {55: 1, 70: "0.5 + score"}},
                "1.5 - current_age / 100",
                f"0.4 + exp(-effect * time_in_state({rng.choice(names)}))",
                "0.5 if male and time < 2.5 else 1 + sqrt(time) / 9",
                "1 + floor(current_age) % 2 / 4",
            ]
        )

    def reward():
        ending = {"clock": "before_death", rng.choice(["steps", "linear"]): {0: 0.2, 1.5: 0.9}}
        return ending if rng.random() < 0.15 and not for_cohort else smooth()

    def condition():
        other = f'{rng.choice(names)} == "s1" and time_in_state > 0'
        return rng.choice([other, "visits > 2", "time_in_state >= 2", "current_age > 62"])

    def event():
        timing = rng.choice(
            [
                {"every": rng.choice([1, 0.75, "0.5 + score"])},
                {"every": 1, "first": rng.choice([0, 0.5])},
                {"first": 2},
                {"hazard": {"family": "exponential", "rate": "0.5 + score"}},
                {
                    "hazard": {"family": "weibull", "shape": 1.3, "scale": 2},
                    "hazard_ratio": rng.choice([smooth(), "1 + score"]),
                    "time_ratio": "effect",
                    "clock": rng.choice(["state", "model"]),
                },
            ]
        )
        choices = {
            "at_most": rng.choice([2, "1 + male"]),
            "when": rng.choice(["visits < 3", "male", "time > 2"]),
            "set": {"visits": "visits + bernoulli(0.7)", "score": "beta(0.4, 0.2)"},
            "costs": {"event": "gamma(100, 30) * poisson(1 + visits)"},
            "qalys": "-uniform(0, 0.1)",
        }
        return timing | {key: value for key, value in choices.items() if rng.random() < 0.5}

    for process in scenario["processes"].values():
        living = [name for name, state in process["states"].items() if "death" not in state]
        process["states"]["stopped"] = {"utility": 0.7}
        for state in (process["states"][name] for name in living):
            rates = {"utility": reward(), "disutility": reward(), "costs": {"care": reward()}}
            state |= {key: rate for key, rate in rates.items() if rng.random() < 0.5}
            for transition in (t for t in state["transitions"] if "clock" in t):
                extra = {"hazard_ratio": smooth(), "time_ratio": "1 + score"}
                transition |= {key: value for key, value in extra.items() if rng.random() < 0.3}
            if rng.random() < 0.4:
                state["transitions"].append({"to": "stopped", "when": condition()})
            if not for_cohort:
                state["events"] = {f"e{n}": event() for n in range(rng.choice([0, 1, 2]))}
                state["on_entry"] |= rng.choice([{}, {"set": {"score": "uniform(0, 1)"}}])
    if for_cohort:
        scenario["population"]["age"] = 59.5
    else:
        scenario["population"]["age"] = "55 + lognormal(5, 3)"
        scenario["trackers"]["score"] = "abs(normal(0, 0.3))"
    return build(**scenario | {"horizon": 5, "cycle": cycle})


def random_cycle_model(seed):
    """With few kinds of patient, so that the cohort engine can solve it too."""
    scenario, rng = random_scenario(seed), random.Random(seed)
    scenario["population"]["age"] = 57
    for process in scenario["processes"].values():
        for state in process["states"].values():
            transitions = state.get("transitions", [])
            if (
                transitions and rng.random() < 0.5
            ):  # Probabilities in place of hazards, within 1 together.
                for transition in (
                    transition for transition in transitions if "hazard" in transition
                ):
                    del transition["hazard"]
                    transition.pop("clock", None)
                    transition.pop("hazard_ratio", None)
                    transition["probability"] = rng.choice(
                        [0.2, "0.3 * male", "min(time_in_state / 9, 0.3)", "rest"]
                    )
    cycle = {"length": 1, "counting": rng.choice(["start", "end", "half"])}
    return build(**scenario | {"cycle": cycle, "horizon": 4})


def random_scenario(seed):
    rng = random.Random(seed)
    names = {f"p{p}": [f"s{s}" for s in range(rng.randint(2, 4))] for p in range(rng.randint(1, 3))}

    def condition():
        process = rng.choice(list(names))
        state = rng.choice(names[process])
        return rng.choice([f'{process} == "{state}"', "visits > 1", "male", 'group != "b"'])

    def positive():
        value = round(rng.uniform(0.3, 1.6), 2)
        other = rng.choice(list(names))
        varying = [
            f"{value} * (2 if {condition()} else 0.5)",
            f"{value} + score",
            f"{value} * effect",
            f"{value} + entry_time({other}) / 10",
            f"{value} * entry_age / 60",
        ]
        return rng.choice([value] * 4 + varying)

    def rate():
        if rng.random() < 0.7:
            return positive()
        clock = rng.choice(["state", "model", "age"])
        starts = [0, 58, 63] if clock == "age" else [0, 1, "1 + effect"]
        return {"clock": clock, "steps": {start: rng.choice([0, positive()]) for start in starts}}

    def hazard():
        shape, other = round(rng.uniform(0.7, 2), 2), positive()
        weibull = {"family": "weibull", "shape": shape, "scale": f"4 * ({other})"}
        return rng.choice(
            [
                weibull,
                {"family": "exponential", "rate": f"({other}) / 3"},
                {"family": "weibull_ph", "shape": shape, "rate": f"({other}) / 6"},
                {
                    "family": "gompertz",
                    "shape": rng.choice([-0.4, 0, 0.1]),
                    "rate": f"({other}) / 4",
                },
                {"family": "lognormal", "meanlog": other, "sdlog": shape},
                {"family": "loglogistic", "shape": shape, "scale": f"3 * ({other})"},
                {"family": "gamma", "shape": shape, "rate": f"({other}) / 2"},
                {"family": "gengamma", "mu": other, "sigma": 0.8, "q": rng.choice([-0.7, 0, 0.5])},
                {"family": "piecewise", "times": [0, 1, 3], "rates": [0.2, 0, other]},
                {"family": "spline", "knots": [-2, 0, 2], "gamma": [f"-({other})", 1.4, 0.05]},
                {"family": "mixture_cure", "cure": 0.3, "uncured": weibull},
                {"median": f"1000 * ({other})", "time_unit": "days"},
                {"probability": 0.3, "period": other},
            ]
        )

    def effects():
        choices = {
            "set": {"visits": "visits + 1", "score": "min(visits, 3) / 4 + time / 50"},
            "costs": {"event": rng.choice([100, "10 * time_in_state + visits"])},
            "qalys": rng.choice([-0.1, "-0.01 * visits"]),
        }
        return {key: value for key, value in choices.items() if rng.random() < 0.3}

    def destination(states):
        a, b = rng.sample(states, 2)
        shares = {a: f"0.6 if {condition()} else 0.2", b: "rest"}
        return rng.choice(
            [a, a, a, shares, [{"when": "time_in_state > 1", "to": b}, {"to": shares}]]
        )

    def transition(states):
        kind, transition = rng.random(), {"to": destination(states), "on_transition": effects()}
        if rng.random() < 0.15:
            transition["when"] = condition()
        if kind < 0.1:
            return transition | {"immediate": rng.choice([0.1, f"0.25 * ({condition()})"])}
        if kind < 0.25:  # Whole and half years, so that ties are common.
            return after(rng.choice([1, 1, 2, f"0.5 + ({condition()})"]), **transition)
        if kind < 0.32:
            table = {"family": "life_table", "file": str(SCENARIOS / "data" / "japan_2000.csv")}
            return transition | {"hazard": table, "hazard_ratio": f"20 * ({positive()})"}
        transition |= {"hazard": hazard(), "clock": rng.choice(["state", "state", "model"])}
        return transition | ({"hazard_ratio": rate()} if rng.random() < 0.5 else {})

    def process(living):
        states = {"dead": {"death": True, "on_entry": effects()}} if rng.random() < 0.7 else {}
        targets = [*living, *states]
        for name in living:
            transitions = [transition(targets) for _ in range(rng.choice([0, 1, 2, 2, 3]))]
            states[name] = {
                "utility": rate(),
                "costs": {"care": rate()},
                "transitions": transitions,
            }
            states[name]["on_entry"] = effects()
        return {"start": {living[0]: 0.9, targets[-1]: 0.1}, "states": states}

    return {
        "horizon": 8,
        "discount": {"costs": 0.04, "effects": rng.choice([0, 0.015, 0.04])},
        "parameters": {"effect": 1},
        "population": {
            "age": {"distribution": "normal", "mean": 60, "sd": 5},
            "male": {"distribution": "bernoulli", "p": 0.5},
            "group": {"distribution": "categorical", "probabilities": {"a": 0.5, "b": 0.5}},
        },
        "trackers": {"visits": 0, "score": "male / 2"},
        "processes": {name: process(living) for name, living in names.items()},
        "strategies": {"usual": {}, "new": {"set": {"effect": "0.7 if male else 0.9"}}},
    }


def random_oncology_model(seed, cycle=None):
    """A random model with floors and splices, beside a partitioned process that it reads."""
    scenario, rng = random_scenario(seed), random.Random(seed + 1)
    table = {"family": "life_table", "file": str(SCENARIOS / "data" / "japan_2000.csv")}
    points = str(REFERENCE / "language" / "overall.csv")

    def spliced(last):
        between = rng.choice(["steps", "constant_hazard"])
        observed = {"family": "kaplan_meier", "file": points, "between": between}
        parts = [{"until": rng.choice([2, 1.1]), "hazard": observed}]
        if rng.random() < 0.5:
            return {"splice": [*parts, {"hazard": last}]}
        return {"splice": [*parts, {"until": "3 + male", "hazard": last}, {"hazard": table}]}

    def floor():
        return rng.choice([table, {"family": "weibull", "shape": 2, "scale": "5 + male"}])

    def curve(scale):
        hazard = {"family": rng.choice(["weibull", "loglogistic"]), "scale": f"{scale} + male"}
        hazard["shape"] = rng.choice([0.7, 1.5])
        waning = {"clock": "model", "linear": {1: "effect", 3: 1}}
        choices = {"hazard_ratio": rng.choice(["effect", waning]), "at_least": floor()}
        stated = {key: value for key, value in choices.items() if rng.random() < 0.6}
        return stated | {"hazard": rng.choice([hazard, spliced(hazard)])}

    for process in scenario["processes"].values():
        for state in process["states"].values():
            for move in (t for t in state.get("transitions", []) if "clock" in t):
                extra = {
                    "hazard": spliced(move["hazard"]),
                    "at_least": floor(),
                    "when": rng.choice(['cancer != "progressed"', "time < 3"]),
                }
                move |= {key: value for key, value in extra.items() if rng.random() < 0.4}
    names = ["treated", "free", "progressed"][rng.randint(0, 1) :]
    dose = {"every": 0.5, "first": 0, "at_most": 3, "set": {"visits": "visits + 1"}}
    ending = {"clock": "before_death", "steps": {0: 0.2, 1: 0.9}}
    states = {name: {"utility": rng.choice([0.8, ending])} for name in names}
    states[names[0]]["events"] = {"dose": dose}
    scenario["processes"]["cancer"] = {
        "partitioned": {name: curve(2 + 2 * k) for k, name in enumerate(names)},
        "states": states | {"dead": {"death": True}},
    }
    return build(**scenario | {"horizon": 5, "cycle": cycle})


def random_submission_model(seed, simple=False):
    """Partitioned survival in cycles, with doses, adverse events and values by time to death.

    Unless it is `simple`, the time of progression may matter to what follows it.
    """
    rng = random.Random(seed)
    table = {"family": "life_table", "file": str(SCENARIOS / "data" / "japan_2000.csv")}

    def maybe(**choices):
        return {key: value for key, value in choices.items() if rng.random() < 0.5}

    def curve(scale):
        family, shape = rng.choice(["weibull", "loglogistic"]), rng.choice([0.7, 1.5])
        hazard = {"family": family, "shape": shape, "scale": f"{scale} + male"}
        stepped = {"clock": "model", "steps": {0: "effect", "2 * effect": 1}}
        return {"hazard": hazard} | maybe(
            hazard_ratio=rng.choice(["effect", stepped]), time_ratio=1.2, at_least=table
        )

    def state(is_first):
        shape = rng.choice(["steps", "linear"])
        ending = {"clock": "before_death", shape: {0: 0.2, rng.choice([0.3, 1.5]): 0.9}}
        early = {"clock": "state", "steps": {0: 500, 1: 100}}
        events = maybe(harm={"hazard": {"family": "exponential", "rate": 0.8}, "qalys": -0.05})
        if is_first or not simple:
            dose = {"every": rng.choice([0.5, 0.2, 1.3]), "costs": {"drug": "100 / effect"}}
            events |= maybe(dose=dose | maybe(first=0, at_most=4))
        care = rng.choice([300, ending, early if is_first or not simple else "200 + time"])
        keys = maybe(utility=rng.choice([0.7, ending]), on_entry={"costs": {"start": 50}})
        return keys | {"costs": {"care": care}, "events": events}

    names = ["treated", "free", "progressed"][rng.randint(0, 1) :]
    states = {name: state(name == names[0]) for name in names}
    cancer = {
        "partitioned": {name: curve(1 + 2 * k) for k, name in enumerate(names)},
        "states": states | {"dead": {"death": True, "on_entry": {"costs": {"dying": 900}}}},
    }
    ratio = 20 if simple else rng.choice([20, '60 if cancer == "progressed" else 10'])
    dying = {"to": "dead", "hazard": table, "hazard_ratio": ratio}
    living = {"utility": "1.2 - current_age / 200", "transitions": [dying]}
    other = {"start": "alive", "states": {"alive": living, "dead": {"death": True}}}
    processes = [("cancer", cancer), ("other", other)][: rng.choice([1, 2])]
    return build(
        horizon=6,
        cycle={"length": rng.choice([0.5, 0.25]), "counting": rng.choice(["start", "end", "half"])},
        discount={"costs": 0.04, "effects": 0.02},
        parameters={"effect": 1},
        population={"age": 70, "male": {"distribution": "bernoulli", "p": 0.4}},
        processes=dict(processes[:: rng.choice([1, -1])]),
        strategies={"usual": {}, "new": {"set": {"effect": 0.7}}},
    )
