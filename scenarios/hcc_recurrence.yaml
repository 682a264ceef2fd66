# The hazards, the population and the Sun Yat-sen and Li cohorts come from refit/hcc_recurrence.py.
# docs/evidence/liver-recurrence.md has the method, the validation and the limits.
format: 1
name: Recurrences of liver cancer, an illustration fitted to 2,360 patients who were not randomised
description: >-
  Intermediate-stage hepatocellular carcinoma at Sun Yat-sen University Cancer Center. Treatment was
  not randomised, at the start or at a recurrence. Patients may have been chosen for it in ways that
  the data do not record, so the differences between strategies are associations, and may well
  overstate what treatment does. Most recurrences came after a patient's last visit, and
  were imputed. Costs and utilities are mostly assumptions. The results illustrate the method and
  should not guide a decision.
time_unit: years
horizon: 10    # about the longest follow-up in the data
discount: {costs: 0.02, effects: 0.02, source: assumption}
run: {patients: 1000, replications: 10, seed: 1, sampling: sobol}
currency: JPY
threshold: willingness_to_pay

parameters:
  first: {label: First treatment, value: resection, choices: [resection, embolisation],
    source: set by each strategy}
  retreated_after_resection: {label: Share of recurrences treated after resection,
    value: 0.307, distribution: beta, se: 0.024,
    source: &data "Sun Yat-sen University Cancer Center; R package SurvivalPath 1.3.2"}
  retreated_after_embolisation: {label: Share of recurrences treated after embolisation,
    value: 0.349, distribution: beta, se: 0.014, source: *data}
  retreatment:
    label: Rule for treating a recurrence
    description: >-
      1 if the recurrence is treated, by default as often as was seen. That was embolisation in 96%,
      and resection in the rest. Other treatments, such as ablation, were not recorded. The
      tracker earlier is the number of recurrences before this one.
    value: >-
      chance < (retreated_after_resection if first == "resection" else retreated_after_embolisation)

  cost_resection: {label: Cost of resection, value: 1745100, distribution: gamma, se: 350000,
    source: "Hepatol Res 2005;33:241, median cost; the se is assumed"}
  cost_embolisation: {label: Cost of embolisation,
    value: 900000, distribution: gamma, se: 180000, source: assumption}
  cost_follow_up: {label: Yearly cost of follow-up,
    value: 400000, distribution: gamma, se: 80000, source: assumption}
  cost_terminal_care: {label: Cost of terminal care,
    value: 1400000, distribution: gamma, se: 280000, source: assumption}
  u_treated: {label: Utility before a recurrence,
    value: 0.78, distribution: beta, se: 0.03, source: assumption}
  u_recurred: {label: Utility after a recurrence,
    value: 0.7, distribution: beta, se: 0.03, source: assumption}
  willingness_to_pay: {label: Willingness to pay for a QALY, value: 5000000, source: assumption}

population:
  age: {value: "round(min(max(normal(53.7, 12.2), 18), 85))", source: *data}
  male: {value: 1, source: "assumption: sex is not recorded, and only the life table reads it"}
  large: {description: The largest lesion is over 5 cm,
    distribution: bernoulli, p: 0.668, source: *data}
  multiple: {description: There is more than one lesion,
    distribution: bernoulli, p: 0.903 if large else 0.940, source: *data}
  many: {description: There are four or more lesions,
    distribution: bernoulli, p: multiple * (0.664 if large else 0.596), source: *data}
  high_afp: {description: Alpha-fetoprotein is over 400,
    distribution: bernoulli, p: 0.496 if large else 0.325, source: *data}
  impaired: {description: The Child-Pugh score is 6 or more,
    distribution: bernoulli, p: 0.258 if large else 0.232, source: *data}

trackers: {earlier: 0, retreated: 0, chance: "uniform(0, 1)"}

on_death: {costs: {terminal_care: cost_terminal_care}}

processes:
  tumour:
    description: >-
      A recurrence is a new lesion, so after embolisation it need not follow a remission. Its hazard
      is on the time since the last treatment. The hazard of death is the excess over general
      mortality, on the time since the first.
    start: treated
    states:
      treated:
        label: After the first treatment
        utility: u_treated
        costs: {follow_up: cost_follow_up}
        on_entry:
          costs: {first_treatment: cost_resection if first == "resection" else cost_embolisation}
        transitions:
          - to: recurred
            hazard: {fit: data/hcc_first_recurrence.json, covariates: {first: &arm {
              embolisation: first == "embolisation", resection: first == "resection"}}}
          - to: cancer_death
            hazard: {fit: data/hcc_excess_death.json, covariates: {course: no recurrence}}
      recurred:
        label: After a recurrence
        source: "assumption: recurrences after the third add no further risk"
        utility: u_recurred
        costs: {follow_up: cost_follow_up}
        on_entry:
          set: {earlier: "min(earlier + 1, 3)", retreated: retreatment, chance: "uniform(0, 1)"}
          costs: {retreatment: retreated * cost_embolisation}
        transitions:
          - to: recurred
            hazard: {fit: data/hcc_later_recurrence.json, covariates: {first: *arm}}
          - to: cancer_death
            hazard: {fit: data/hcc_excess_death.json, covariates: {course: {
              recurred after embolisation: first == "embolisation",
              recurred after resection: first == "resection"}}}
      cancer_death: {label: Cancer or liver death, death: true}

  general_mortality:
    start: alive
    states:
      alive:
        label: Alive
        transitions:
          - to: other_death
            hazard: {family: life_table, file: data/japan_2000.csv}
            source: "assumption: Japan's life table for 2000 stands in for China's"
      other_death: {label: Other death, death: true}

outcomes:
  with_recurrence: {label: First recurrences, at_end: earlier > 0, better: lower}

strategies:
  embolisation: {label: Embolisation, set: {first: embolisation}}
  resection: {label: Resection}
  resection_retreat_once:
    label: Resection with one retreatment
    set: {retreatment: earlier == 0}
  resection_retreat_thrice:
    label: Resection with up to three retreatments
    set: {retreatment: earlier < 3}
    source: assumption

validation:
  Sun Yat-sen resection:
    kind: internal
    strategy: resection
    n: 508
    survival: {1: 0.814, 3: 0.59, 5: 0.485}
    intervals: {1: [0.776, 0.845], 3: [0.543, 0.634], 5: [0.432, 0.535]}
    baseline: {age: 51.919, large: 0.612, multiple: 0.854, many: 0.325, high_afp: 0.415,
               impaired: 0.213}
    source: *data
  Sun Yat-sen embolisation:
    kind: internal
    strategy: embolisation
    n: 1356
    survival: {1: 0.666, 3: 0.36, 5: 0.236}
    intervals: {1: [0.639, 0.692], 3: [0.331, 0.389], 5: [0.205, 0.268]}
    baseline: {age: 54.311, large: 0.668, multiple: 0.962, many: 0.675, high_afp: 0.442,
               impaired: 0.253}
    source: *data
  Li overall survival:
    kind: external
    strategy: resection
    n: 227
    survival: {1: 0.827, 3: 0.618, 5: 0.512}
    intervals: {1: [0.771, 0.87], 3: [0.55, 0.68], 5: [0.435, 0.584]}
    baseline: &li_baseline {age: 49.806, large: 0.577, multiple: 0.251}
    source: &li >-
      Li et al., PLoS One 2014;9:e110064; R package asaur. Its codes for size and number are taken
      to mean `large` and `multiple`. Some patients may also be in the fitted data.
  Li recurrence-free survival:
    kind: external
    strategy: resection
    until: {tumour: [recurred]}
    n: 227
    survival: {1: 0.599, 3: 0.392, 5: 0.344}
    intervals: {1: [0.532, 0.66], 3: [0.327, 0.456], 5: [0.279, 0.41]}
    baseline: *li_baseline
    source: *li
  Ishida resection:
    kind: external
    strategy: resection
    n: 27
    survival: {5: 0.66}
    subgroup: &early not large and not multiple
    source: "Ishida et al., Methods Inf Med 2008;47:529: one tumour under 3 cm. Age is not matched."
  Nishikawa resection:
    kind: external
    strategy: resection
    n: 69
    survival: {1: 1.0, 3: 0.814, 5: 0.746}
    subgroup: *early
    source: >-
      Nishikawa et al., BMC Gastroenterol 2011;11:143: one tumour up to 3 cm. Age is not matched.
  Ishida TACE:
    kind: external
    strategy: embolisation
    n: 243
    survival: {5: 0.34}
    baseline: {age: 65.8, large: 0.24, multiple: 0.68, many: 0.28}
    source: >-
      Ishida 2008. The shares are an assumption: those of log-normal distributions with Table 1's
      means and standard deviations of size (3.88, 2.72 cm) and number (3.04, 2.91).
  Takayasu TACE:
    kind: external
    strategy: embolisation
    n: 8510
    survival: {1: 0.82, 3: 0.47, 5: 0.26, 7: 0.16}
    baseline: {age: 65.8, large: 0.24, multiple: 0.68, many: 0.28}
    source: >-
      Takayasu et al., Gastroenterology 2006;131:461, nationwide. Its case mix is an assumption:
      that of Ishida's patients.
