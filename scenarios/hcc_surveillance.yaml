# Surveillance for liver cancer in cirrhosis, laid over a hidden natural history.
# search/hcc_schedules.yaml extends it to 105 schedules.
format: 1
name: Surveillance for liver cancer in cirrhosis
description: >-
  People of 50 to 65 with cirrhosis may develop a liver tumour, which grows unseen until it is found
  by chance, by a test or by its symptoms. The smaller it is then, the longer they live. The
  currency and the inputs are assumptions, and the targets of its calibration are simulated, so it
  shows the method and supports no decision.
source: assumption
horizon: {age: 100}
currency: EUR
threshold: 30000
discount: {costs: 0.03, effects: 0.03}
run: {patients: 5000, replications: 10, sampling: sobol}

parameters:
  onset: {value: 0.0218, label: Tumours reaching 1 cm a year, source: &fitted calibrated to simulated targets}
  doubling: {value: 6.65, label: Months for a tumour's volume to double, source: *fitted}
  incidental: {value: 0.113, label: Early tumours found by chance a year, source: *fitted}
  diameter: {label: Diameter of an early tumour in cm,
    value: 2 ** (4 * time_in_state(tumour) / (doubling * pace))}
  months: {label: Months between tests (0 for none), value: 0}
  last_age: {label: Age at which tests stop, value: 80}
  test: {label: Test used, value: ultrasound}
  ultrasound_finds: {value: 0.5, distribution: beta, se: 0.07, label: Sensitivity of ultrasound}
  early_death: {value: 0.08, distribution: gamma, se: 0.015, label: Death rate after treatment at 3 cm}
  cost_early: {value: 25000, distribution: gamma, se: 4000, label: Cost of early treatment}
  cost_late: {value: 22000, distribution: gamma, se: 4000, label: Yearly cost of advanced cancer}
  cost_after_early: {label: Yearly cost after early treatment, value: 1500}
  cost_compensated: {label: Yearly cost of compensated cirrhosis, value: 900}
  cost_decompensated: {label: Yearly cost of decompensated cirrhosis, value: 7000}
  symptom_rate: {label: Yearly rate of symptoms from advanced cancer, value: 2}
  late_death: {label: Death rate with advanced cancer, value: 0.9}
  decompensation: {label: Yearly rate of decompensation, value: 0.04}
  decompensated_death: {label: Rate of liver death after decompensation, value: 0.25}
  u_early: {label: Utility after early treatment, value: 0.92}
  u_late: {label: Utility with advanced cancer, value: 0.7}
  u_compensated: {label: Utility with compensated cirrhosis, value: 0.78}
  u_decompensated: {label: Utility with decompensated cirrhosis, value: 0.6}

joint:
  natural_history:
    file: data/hcc_surveillance_posterior.csv
    parameters: [onset, doubling, incidental]
    source: *fitted

tables:
  tests:                      # the price includes following up false alarms
    columns: [name, price, sensitivity]
    rows:
      - [ultrasound, 130, ultrasound_finds]
      - [with_afp, 190, 1 - 0.75 * (1 - ultrasound_finds)]
      - [mri, 420, 0.85]

population:
  age: {distribution: uniform, min: 50, max: 65}
  male: {distribution: bernoulli, p: 0.7}
  pace: {distribution: lognormal, mean: 1, sd: 0.5, description: Multiplies the doubling time}
trackers: {found: 0, size_found: 0}

processes:
  tumour:
    start: none
    states:
      none:
        transitions: [{to: early, hazard: {family: exponential, rate: onset}}]
      early:
        label: Early, not yet found
        transitions:
          - {to: advanced, when: diameter > 5}
          - to: early_found
            name: by chance
            hazard: {family: exponential, rate: incidental}
            on_transition: &sized {set: {size_found: diameter}}
          - {to: early_found, name: by a test, when: found, on_transition: *sized}
      advanced:
        label: Advanced, not yet found
        transitions:
          - {to: advanced_found, name: by symptoms, hazard: {family: exponential, rate: symptom_rate}}
      early_found:
        utility: u_early
        on_entry: {costs: {treatment: cost_early}}
        costs: {treatment: cost_after_early}
        transitions:
          - {to: cancer_death, hazard: {family: exponential, rate: early_death * size_found / 3}}
      advanced_found:
        utility: u_late
        costs: {treatment: cost_late}
        transitions: [{to: cancer_death, hazard: {family: exponential, rate: late_death}}]
      cancer_death: {death: true}
  liver:
    start: compensated
    states:
      compensated:
        utility: u_compensated
        costs: {cirrhosis: cost_compensated}
        events:
          scan:
            every: max(months, 1) / 12
            at_most: 0 if months == 0 else (last_age - age) * 12 // months
            when: tumour in ("none", "early", "advanced")
            set: {found: bernoulli(sensitivity(test)) and tumour == "early"}
            costs: {surveillance: price(test)}
        transitions:
          - {to: decompensated, hazard: {family: exponential, rate: decompensation}}
          - to: other_death
            hazard: &general {family: life_table, file: data/italy_2002.csv}
            source: ISTAT 2002 life tables
      decompensated:
        utility: u_decompensated
        costs: {cirrhosis: cost_decompensated}
        transitions:
          - {to: liver_death, hazard: {family: exponential, rate: decompensated_death}}
          - {to: other_death, hazard: *general, source: ISTAT 2002 life tables}
      liver_death: {death: true}
      other_death: {death: true}

measures:
  incidence:
    label: Cancers diagnosed
    entries: {tumour: [early_found, advanced_found]}
    among: tumour in ("none", "early", "advanced")
    bands: [0, 1, 2, 4, 7, 10]
    per: 100
  early_share:
    label: Diagnosed early
    entries: {tumour: [early_found]}
    out_of: {tumour: [early_found, advanced_found]}
    bands: [0, 2, 5, 10]
  hidden:
    label: Undiagnosed tumours
    mean: tumour != "none"
    among: tumour in ("none", "early", "advanced")
    at: [1, 2, 3, 5, 10]

strategies:
  none: {label: No surveillance}
  six_monthly: {label: Ultrasound every six months, set: {months: 6}}

validation:
  diagnoses:
    kind: calibration
    strategy: none
    source: &simulated simulated by refit/hcc_surveillance.py, as a study of 600 patients
    measure: incidence
    rows:
      - {from: 0, to: 2, events: 3, person_years: 1184}
      - {from: 2, to: 4, events: 9, person_years: 1124}
      - {from: 4, to: 7, events: 26, person_years: 1509}
      - {from: 7, to: 10, events: 31, person_years: 1262}
  stage:
    kind: calibration
    strategy: none
    source: *simulated
    measure: early_share
    rows: [{from: 0, to: 10, events: 27, n: 69}]
  last_scan:
    kind: calibration
    strategy: none
    source: *simulated
    measure: hidden
    rows: [{at: 10, events: 25, n: 383}]
