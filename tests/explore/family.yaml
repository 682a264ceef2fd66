# Labels, a family, a tree in front, events, subgroups and another effect. Its figures are made up.
name: Which drug first
currency: GBP
threshold: 5000
effect: strokes
horizon: {age: 90}
parameters:
  drug: {value: none, choices: [none, old, new], label: Drug}
  rate: {value: 0.1, distribution: gamma, se: 0.01, label: Strokes a year}
  new_price: {value: 400, label: "Price of the new drug ($ or $)"}
  fee: 0
tables:
  price: {rows: {none: 0, old: 100, new: new_price}}
  ratio: {rows: {none: 1, old: 0.8, new: 0.5}}
population:
  age: {distribution: uniform, min: 60, max: 80}
trackers: {had: 0}
tree:
  test:
    branches:
      clear: {probability: 0.9}
      found: {probability: rest, to: frail}
processes:
  life:
    start: well
    states:
      well:
        label: Living well
        costs: {drug: price(drug) + fee}
        events:
          stroke: {hazard: {family: exponential, rate: rate * ratio(drug)}, set: {had: had + 1}}
        transitions: [{to: frail, hazard: {median: 8}}]
      frail: {label: Frail, transitions: [{to: dead, hazard: {median: 6}}]}
      dead: {death: true, label: Died}
outcomes:
  strokes: {at_end: had, better: lower}
subgroups: {younger: age < 70, older: age >= 70}
strategies:
  usual: {label: Usual care, set: {fee: 5}}
  "{drug}": {combinations: {drug: [old, new]}, set: {fee: 20}, label: "The {drug} drug"}
