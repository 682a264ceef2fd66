import pytest

MODEL = """
name: "A drug <img src=x onerror=alert(1)>"
horizon: 20
currency: EUR
threshold: wtp
discount: {costs: 0.03, effects: 0.03}
run: {patients: 800, replications: 10, seed: 4}
parameters:
  price: {value: 5000, distribution: gamma, se: 500, source: "<b>a list price</b>"}
  utility: {value: 0.8, distribution: beta, se: 0.05, description: while alive}
  rate: 0.2
  risk: 0.1
  doubled: 2 * rate
  drug_cost: 0
  effect: 1
  setting: {value: ward, choices: [ward, home]}
  wtp: 30000
input_sets:
  generic:
    price: {value: 1000, distribution: gamma, se: 100}
    rate: 0.25
processes:
  life:
    start: alive
    states:
      alive:
        utility: utility
        costs: {drug: drug_cost, care: '100 + 900 * (setting == "ward")'}
        transitions:
          - {to: dead, immediate: risk}
          - {to: dead, hazard: {family: exponential, rate: doubled / 2}, hazard_ratio: effect}
      dead: {death: true}
strategies:
  usual:
  drug: {set: {drug_cost: price, effect: 0.7}}
validation:
  short: {kind: external, strategy: usual, n: 100, survival: {2: 0.6}}
  long: {kind: external, strategy: usual, n: 100, survival: {10: 0.12}}
"""


@pytest.fixture
def scenario(write):
    return write("my models/a drug.yaml", MODEL)
