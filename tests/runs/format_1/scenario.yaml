# The checkpoint beside this file was left by an interrupted run of it. Never change either.
format: 1
source: assumption
horizon: 4
run: {patients: 1000, replications: 3, seed: 7}
processes:
  life:
    start: alive
    states:
      alive:
        utility: 0.8
        costs: {care: 100}
        transitions: [{to: dead, hazard: {family: weibull, shape: 1.5, scale: 3}}]
      dead: {death: true}
