"""Many features at once, against answers worked out without the package."""

import numpy as np
import pytest
from scipy import integrate
from support import assert_within_error, simulate

import microsim

WEEKS = 365.25 / 7
IN_WEEKS = (
    f"""
    time_unit: weeks
    horizon: {8 * WEEKS}
    discount: {{costs: 0.05, effects: 0.02}}
    parameters: {{hr: 1, price: 100, stop: 52}}
    input_sets: {{other: {{price: 200, hr: 1.2}}}}
    population: {{age: 66.5}}
    strategies: {{new: {{set: {{hr: hr * 0.5, price: price + 50}}}}}}
"""
    + """
    processes:
      life:
        start: alive
        states:
          alive:
            utility: {clock: age, steps: {0: 0.9, 68: 0.8, 70: 0.7}}
            transitions:
              - to: dead
                clock: age
                hazard: {family: gompertz, shape: 0.09, rate: 0.0002, time_unit: years}
                hazard_ratio: {clock: model, steps: {0: hr, 3 * stop: 1}}
          dead: {death: true, on_entry: {costs: {dying: 5000}, qalys: -0.05}}
      drug:
        start: on
        states:
          on:
            utility: 0.95
            costs: {drug: {steps: {0: 3 * price, 4: price}}}
            transitions:
              - {to: off, hazard: {probability: 0.3, period: 6, time_unit: months}}
              - {to: off, hazard: {family: fixed, time: stop}}
          off:
"""
)
IN_QUARTERS = """
    time_unit: months
    horizon: 36
    cycle: {length: 3, counting: RULE}
    discount: {costs: 0.05, effects: 0.05}
    trackers: {relapsed: 0}
    processes:
      disease:
        start: well
        states:
          well:
            utility: 0.9
            transitions:
              - to: ill
                probability: 0.1
                hazard_ratio: 1 + relapsed
                on_transition: {costs: {admission: 100 * (relapsed + 1)}}
              - {to: dead, hazard: {probability: 0.2, period: 12}}
          ill:
            utility: 0.5
            costs: {care: 1200}
            on_entry: {set: {relapsed: 1}}
            transitions: [{to: dead, probability: 0.3}, {to: well, probability: rest}]
          dead: {death: true}
"""


def test_three_clocks_three_units_and_three_layers_of_settings(write):
    model = (
        microsim.load(write("s.yaml", IN_WEEKS))
        .with_inputs("other")
        .with_parameters({"price": 300})
    )
    assert model.warnings == ()  # The strategy builds on the price, so the setting reaches it.
    loading, stop, waning = np.array([4, 52, 156]) / WEEKS

    def gompertz(t):
        return 0.0002 * np.exp(0.09 * (66.5 + t))

    def alive(t):
        treated = gompertz(min(t, waning)) - gompertz(0)
        return np.exp(-(0.6 * treated + gompertz(max(t, waning)) - gompertz(waning)) / 0.09)

    def rates(t):
        dying = alive(t) * gompertz(t) * (0.6 if t < waning else 1)
        on_drug = 0.7 ** (2 * t) * (t < stop)
        utility = (0.9 if t < 1.5 else 0.8 if t < 3.5 else 0.7) * (1 - 0.05 * on_drug)
        cost = 5000 * dying + alive(t) * on_drug * 350 * (3 if t < loading else 1)
        return np.array([alive(t), (alive(t) * utility - 0.05 * dying) / 1.02**t, cost / 1.05**t])

    exact = integrate.quad_vec(rates, 0, 8, points=[loading, stop, 1.5, waning, 3.5])[0]
    found = simulate(model).summary.iloc[0]
    for total, value in zip(("life_years", "qalys", "cost"), exact, strict=True):
        assert_within_error(found[total], value, found[f"{total}_se"])


@pytest.mark.parametrize(("rule", "late"), [("start", 0), ("half", 0.5), ("end", 1)])
def test_quarterly_cycles_with_a_tracker(write, rule, late):
    dying = 1 - 0.8**0.25
    matrix = np.array([[0.9 - dying, 0.1, 0], [0, 0, 0.7], [0, 0.19, 0.81 - dying]])
    before, qalys, cost = np.array([1.0, 0, 0]), 0.0, 0.0
    for cycle in range(12):
        after = before @ matrix
        years = ((1 - late) * before + late * after) / 4 / 1.05 ** ((cycle + late) / 4)
        qalys += years @ [0.9, 0.5, 0.9]
        cost += 1200 * years[1] + before @ [0.1 * 100, 0, 0.19 * 200] / 1.05 ** ((cycle + 1) / 4)
        before = after
    found = simulate(write("s.yaml", IN_QUARTERS.replace("RULE", rule)), engine="cohort").summary
    assert found[["qalys", "cost"]].iloc[0].tolist() == pytest.approx([qalys, cost], rel=1e-12)
