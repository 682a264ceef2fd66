# The benchmark model with an age-adjusted utility in both of its living states.
extends: baselines/illness_death.yaml
population:
  age: {distribution: uniform, min: 55, max: 75}
parameters:
  norm: 0.96 - 0.00026 * current_age - 0.000033 * current_age ** 2
processes:
  disease:
    states:
      healthy: {utility: norm}
      sick: {utility: 0.7 * norm}
