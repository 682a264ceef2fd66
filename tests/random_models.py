"""Random scenarios that use every feature of the language."""

import random

from support import SCENARIOS, after, build


def random_model(seed):
    return build(**random_scenario(seed))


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
