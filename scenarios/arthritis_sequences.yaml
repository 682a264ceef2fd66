# Every sequence of three drugs out of four: 24 strategies from one table.
format: 1
name: Treatment sequences in rheumatoid arthritis
source: assumption            # every figure, but for the life table
horizon: {age: 100}
discount: {costs: 0.035, effects: 0.035}
run: {patients: 5000, replications: 1}
tables:
  drugs:                      # each column is a function: price(drug)
    columns: [drug, price, response, years_on, haq_gain]
    rows: [[A, 9000, 0.6, 6, 0.6], [B, 7000, 0.55, 5, 0.5], [C, 11000, 0.7, 8, 0.7], [D, 4000, 0.4, 3, 0.4]]
parameters:
  first: A
  second: B
  third: C
  drug: first if line == 1 else second if line == 2 else third
  u: 0.804 - 0.203 * haq - 0.045 * haq**2
population: {age: 55, male: 0, haq0: {distribution: uniform, min: 1, max: 2}}
trackers: {line: 1, haq: haq0}
processes:
  therapy:
    start: trial
    states:
      trial:
        utility: u
        costs: {drug: price(drug)}
        transitions: [{to: {maintained: response(drug), next: rest}, hazard: {family: fixed, time: 0.5}}]
      maintained:
        utility: u
        costs: {drug: price(drug)}
        on_entry: {set: {haq: haq0 - haq_gain(drug)}}
        transitions: [{to: next, hazard: {family: weibull, shape: 0.8, scale: years_on(drug)}}]
      next: {label: Drug stopped, on_entry: {set: {haq: haq0, line: line + 1}}, transitions: [{immediate: 1, to: [{when: line <= 3, to: trial}, {to: palliative}]}]}
      palliative:
        utility: u
        costs: {care: 1000 * haq}
        events: {worsening: {every: 0.125 / 0.06, set: {haq: "min(3, haq + 0.125)"}}}   # 0.06 a year
  life:
    start: alive
    states:
      alive: {transitions: [{to: dead, hazard: {family: life_table, file: data/italy_2002.csv}, hazard_ratio: 1.33**haq}]}
      dead: {death: true}
strategies: {"{first}_{second}_{third}": {orderings: {of: drugs, set: [first, second, third]}}}
