"""What the Python interface costs: `evaluate` beside a PSA, and functions beside expressions.

python benchmarks/python_api.py
"""

import math
import time

import microsim


def seconds(work, repeats=3):
    """The least CPU time of a few calls."""
    taken = []
    for _ in range(repeats):
        started = time.process_time()
        work()
        taken.append(time.process_time() - started)
    return min(taken)


def evaluate_beside_psa(name, engine):
    model = microsim.load(microsim.examples()[name])
    options = {"patients": 1000, "engine": engine, "jobs": 1}
    rows = microsim.psa(model, 1000, **options | {"patients": 2}).parameter_draws
    psa = seconds(lambda: microsim.psa(model, 1000, **options))
    own = seconds(lambda: microsim.evaluate(model, rows, **options))
    print(f"{name}, {engine}: evaluate takes {own:.2f} s, {own / psa:.2f} of a PSA's time")


def function_beside_expression(what, function, expression):
    def model(ratio):
        dying = {"to": "dead", "hazard": {"family": "weibull", "shape": 1.3, "scale": 8}}
        states = {
            "alive": {"transitions": [dying | {"hazard_ratio": ratio}]},
            "dead": {"death": True},
        }
        population = {"age": {"distribution": "uniform", "min": 50, "max": 80}}
        processes = {"life": {"start": "alive", "states": states}}
        return microsim.build({"horizon": 30, "population": population, "processes": processes})

    for engine, patients in (("simpy", 500), ("vector", 20_000)):
        options = {"patients": patients, "replications": 1, "engine": engine, "jobs": 1}
        rates = [
            patients / seconds(lambda own=own, options=options: microsim.run(own, **options), 2)
            for own in map(model, (function, expression))
        ]
        print(f"{what}, {engine}: {rates[0]:,.0f} patients a second, for {rates[1]:,.0f}")


if __name__ == "__main__":
    for name in ("illness_death", "hcc_treatment"):
        for engine in ("vector", "compiled"):
            evaluate_beside_psa(name, engine)
    function_beside_expression("An attribute", lambda age: age / 60, "age / 60")
    function_beside_expression("A smooth clock", lambda time: math.exp(time / 20), "exp(time / 20)")
    function_beside_expression("A jump", lambda time: 1 + (time > 2), "1 + (time > 2)")
