format: 1
name: Type 2 diabetes with drifting risk factors
description: A teaching example. Its risk equations are made up, and must not inform a decision.
source: assumption
horizon: 30
discount: {costs: 0.035, effects: 0.035}
threshold: 20000
run: {patients: 2000}
parameters:
  a1c_drop: 0
  drug_cost: 0
  effect: {value: 1, distribution: normal, se: 0.15, description: HbA1c points that the drug removes}
  price: 350
population:
  age: {distribution: uniform, min: 50, max: 70}
trackers:
  a1c: normal(8, 1) - a1c_drop
  sbp: normal(140, 15)
processes:
  life:
    start: alive
    states:
      alive:
        utility: 0.95 - 0.00003 * current_age ** 2
        costs: {care: 600, drug: drug_cost}
        events:
          review:  # Each risk factor moves towards its long-run level, with noise.
            every: 1
            set:
              a1c: a1c + 0.1 * (9 - a1c_drop - a1c) + normal(0, 0.4)
              sbp: sbp + 0.1 * (145 - sbp) + normal(0, 5)
        transitions:
          - to: dead
            hazard: {family: gompertz, shape: 0.09, rate: 0.00005}
            clock: age
            hazard_ratio: 2 ** (heart == "infarct") * 2.5 ** (brain == "stroke") * 3 ** (kidney == "failure")
      dead: {death: true}
  heart:
    start: none
    states:
      none:
        transitions:
          - to: infarct
            hazard: {family: weibull, shape: 1.3, scale: 55}
            hazard_ratio: exp(0.15 * (a1c - 8) + 0.01 * (sbp - 140))
      infarct: {disutility: 0.06, costs: {complications: 900}, on_entry: {costs: {complications: 7000}}}
  brain:
    start: none
    states:
      none:
        transitions:
          - to: stroke
            hazard: {family: exponential, rate: 0.006}
            hazard_ratio: exp(0.05 * (current_age - 60) + 0.1 * (a1c - 8) + 0.02 * (sbp - 140))
      stroke: {disutility: 0.16, costs: {complications: 1800}, on_entry: {costs: {complications: 9000}}}
  kidney:
    start: none
    states:
      none:
        transitions:
          - to: failure
            hazard: {family: exponential, rate: 0.002}
            hazard_ratio: exp(0.35 * (a1c - 8) + 0.015 * (sbp - 140))
      failure: {disutility: 0.2, costs: {complications: 25000}}
strategies:
  standard: {}
  intensive: {set: {a1c_drop: effect, drug_cost: price}}
