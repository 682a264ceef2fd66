# A cancer appraisal as a partitioned survival model.
# Its curves are fitted to data/colon_patients.csv: docs/guides/oncology.md has the command.
format: 1
name: Adjuvant therapy for colon cancer, by partitioned survival
source: assumption, to show the method
horizon: 40
discount: {costs: 0.035, effects: 0.035}
run: {patients: 20000, replications: 10, sampling: sobol}
currency: GBP
threshold: 30000
parameters:
  treated: 0
  price: {value: 2000, description: a course of four weeks}
  courses: {value: 12, lower: 6, upper: 13, description: the stopping rule}
  effect_lasts: {value: 5, lower: 3, upper: 9, description: years until the effect is lost}
  toxicity: {value: 0.4, distribution: gamma, se: 0.08, description: events a year on treatment}
  u_free: {value: 0.95, distribution: beta, se: 0.02, description: as a share of the norm}
  u_recurred: {value: 0.75, distribution: beta, se: 0.05, description: as a share of the norm}
  care: {value: 12000, distribution: gamma, se: 2400, description: a year after recurrence}
  terminal: {value: 8000, distribution: gamma, se: 1600}
  norm: 0.86 - 0.004 * (current_age - 60)
population:
  age: {value: 60, source: &trial "Moertel et al., N Engl J Med 1990;322:352, from R's survival"}
  male: {distribution: bernoulli, p: 0.5, source: *trial}
  node4: {distribution: bernoulli, p: 0.27, source: *trial, description: over four nodes}
processes:
  cancer:
    partitioned:
      recurrence_free:
        source: assumption that the effect wanes; the curves are fitted to the trial
        hazard:
          splice:
            - until: effect_lasts
              hazard: {fit: data/colon_pfs.json, covariates: {arm: {Lev+5FU: treated}}}
            - hazard: {fit: data/colon_pfs.json, covariates: {arm: Obs}}
        at_least: &general {family: life_table, file: data/italy_2002.csv}
      recurred:
        source: assumption that the effect wanes; the curves are fitted to the trial
        hazard:
          splice:
            - until: effect_lasts
              hazard: {fit: data/colon_os.json, covariates: {arm: {Lev+5FU: treated}}}
            - hazard: {fit: data/colon_os.json, covariates: {arm: Obs}}
        at_least: *general
    states:
      recurrence_free:
        utility: u_free * norm
        disutility: &last_months {clock: before_death, steps: {0: 0.2, 0.25: 0}}
        costs: {follow_up: {clock: model, steps: {0: 800, 5: 0}}}
        events:
          course: {every: 28 / 365.25, first: 0, at_most: treated * courses, costs: {drug: price}}
          adverse_event:
            hazard: {family: exponential, rate: toxicity}
            hazard_ratio: {clock: model, steps: {0: treated, courses * 28 / 365.25: 0}}
            costs: {adverse_events: 2500}
            qalys: -0.02
      recurred:
        utility: u_recurred * norm
        disutility: *last_months
        costs: {recurrence: care}
      dead: {death: true, on_entry: {costs: {terminal_care: terminal}}}
strategies:
  observation: {}
  chemotherapy: {set: {treated: 1}, label: levamisole and fluorouracil}
subgroups: {over four nodes: node4 == 1, up to four nodes: node4 == 0}
sensitivity: {switch: {price: [0, 20000]}}
appraisal:
  follow_up: 9
  mortality: *general
  utility: norm
  severity:
    - {weight: 1.2, absolute: 12, proportional: 0.85}
    - {weight: 1.7, absolute: 18, proportional: 0.95}
validation:
  observation:
    {kind: internal, strategy: observation, file: data/colon_observed_Obs.csv, source: *trial}
  chemotherapy:
    {kind: internal, strategy: chemotherapy, file: data/colon_observed_Lev_5FU.csv, source: *trial}
