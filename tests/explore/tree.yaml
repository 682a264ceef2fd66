# A decision tree alone. Its figures are made up.
name: Operate or wait
currency: GBP
threshold: 20000
parameters:
  risk: {value: 0.1, distribution: beta, se: 0.02, label: Risk of a complication}
tree:
  wait:
    label: Watchful waiting
    branches:
      settles: {probability: 0.6, qalys: 9}
      worsens: {probability: rest, qalys: 6, costs: {care: 3000}}
  operate:
    label: Surgery
    costs: {surgery: 9000}
    branches:
      cured: {probability: rest, qalys: 9}
      complication:
        probability: risk
        branches:
          recovers: {probability: 0.8, qalys: 7}
          dies: {probability: rest}
