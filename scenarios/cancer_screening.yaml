# Screening laid over a natural history, in the manner of MISCAN. The tumour runs its unscreened
# course even after it is found, which is what lead time and overdiagnosis are measured against.
format: 1
name: Screening for a cancer every two years
source: assumption            # every figure, but for the life table
horizon: {age: 100}
discount: {costs: 0.03, effects: 0.03}
run: {patients: 200000, replications: 1}

parameters: {invited: 0, first_age: 50, last_age: 74, interval: 2, sensitivity: 0.8}
population: {age: 40, male: 0}
trackers: {found: 0}

processes:
  tumour:
    start: none
    states:
      none:
        transitions:
          - to: preclinical
            clock: age
            hazard: {family: piecewise, times: [0, 50, 65], rates: [0.0015, 0.003, 0.0045]}
      preclinical:
        transitions: [{to: clinical, hazard: {family: exponential, rate: 0.25}}]
      clinical:
        on_entry: {costs: {treatment: 0 if found else 30000}}
        transitions:
          - hazard: {family: mixture_cure, cure: 0.55, uncured: {family: exponential, rate: 0.25}}
            to: {saved: 0.4 * found, cancer_death: rest}
      saved: {label: Saved by early treatment}
      cancer_death: {death: true}
  life:
    start: alive
    states:
      alive:
        utility: 0.85 if found or tumour in ("clinical", "saved") else 0.9
        events:
          screen:
            first: first_age - age
            every: interval
            when: invited and current_age <= last_age and not found and tumour in ("none", "preclinical")
            set: {found: bernoulli(sensitivity) and tumour == "preclinical"}
            costs: {screens: 60, treatment: 20000 * found}
        transitions: [{to: other_death, hazard: {family: life_table, file: data/italy_2002.csv}}]
      other_death: {death: true}

outcomes:                     # each a woman of 40
  cancers_found: {label: Cancers found by screening, at_end: found}
  overdiagnosed: {label: Overdiagnoses, at_death: found and tumour == "preclinical"}
  lead_time: {label: Years of lead time, per_year: found and tumour == "preclinical"}
  cancer_deaths: {label: Cancer deaths, at_death: tumour == "cancer_death", better: lower}

strategies:
  none: {label: No screening}
  biennial: {label: Every two years, set: {invited: 1}}
