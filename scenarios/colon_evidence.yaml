# An appraisal that types in no input: they come from a workbook, a list of R fits and a posterior.
# The two new drugs are fictional, and their posterior is simulated. docs/guides/evidence.md explains.
format: 1
name: Two new adjuvant drugs for colon cancer, from the evidence as it came
description: >-
  Patients who have had surgery for colon cancer take standard chemotherapy or one of two fictional
  drugs, which lower the risk of recurrence for some years. The curves are fitted to a trial. The
  currency, costs, utilities and the new drugs' effects are assumptions.
source: assumption, to show the method
currency: GBP
parameter_table:
  - {file: &inputs data/colon_inputs.xlsx, range: Settings}
  - {file: *inputs, range: Parameters, columns: {value: Mean}}
horizon: years
discount: {costs: discount_rate, effects: discount_rate}
threshold: willingness_to_pay
run: {patients: 20000, replications: 10, sampling: sobol}
tables:
  price: {file: *inputs, range: Prices, key: Treatment, value: Price}
  norm: {file: *inputs, range: Norms, key: Age, value: Utility, match: linear}
joint:
  meta_analysis: &meta_analysis
    source: simulated, in place of a network meta-analysis
    file: data/colon_simulated_nma.csv
    where: {model: fixed}
    draw: iteration
    by: treatment
    column: log_hr
    parameters: [log_hr_a, log_hr_b]
    columns: {log_hr_a: drug_a, log_hr_b: drug_b}
    labels:
      log_hr_a: Log hazard ratio of recurrence on drug A
      log_hr_b: Log hazard ratio of recurrence on drug B
parameters:
  log_hr: {label: Log hazard ratio of recurrence, value: 0}
  drug_cost: {label: Yearly drug cost, value: price("standard")}
population:
  age: start_age
  male: {distribution: bernoulli, p: share_male}
processes:
  cancer:
    start: recurrence_free
    states:
      recurrence_free:
        utility: u_free * norm(current_age)
        costs:
          drug: {clock: model, steps: {0: drug_cost, course_years: 0}}
          follow_up: {clock: model, steps: {0: c_follow_up, follow_up_years: 0}}
        transitions:
          - &recurrence
            to: recurred
            source: &trial "fitted to Moertel et al., N Engl J Med 1990;322:352, from R's survival"
            hazard: &fit {fit: data/colon_flexsurv.rds, sheet: recurrence_gompertz, time_unit: years}
            hazard_ratio: {clock: model, steps: {0: exp(log_hr), effect_lasts: 1}}
          - &other_death
            to: dead
            source: ISTAT, life tables for Italy in 2002
            hazard: &general {family: life_table, file: *inputs, range: Life_table}
      recurred:
        utility: u_recurred * norm(current_age)
        costs: {recurrence: c_recurred}
        transitions:
          - &death
            to: dead
            source: *trial
            hazard: {<<: *fit, sheet: death_weibull}
            at_least: *general
      dead: {death: true, on_entry: {costs: {terminal_care: c_terminal}}}
strategies:
  standard: {}
  drug_a: {set: {log_hr: log_hr_a, drug_cost: price("drug_a")}}
  drug_b: {set: {log_hr: log_hr_b, drug_cost: price("drug_b")}}

scenario_analyses:
  Horizon of 20 years: {parameters: {years: 20}}
  Discounting at 1.5%: {parameters: {discount_rate: 0.015}}
  Lower discounting after 30 years:
    discount: {costs: &stepped {steps: {0: discount_rate, 30: 0.03}}, effects: *stepped}
  Effect lasts 1 year: {parameters: {effect_lasts: 1}}
  Effect lasts 5 years: {parameters: {effect_lasts: 5}}
  Patients aged 70: {parameters: {start_age: 70}}
  Random-effects meta-analysis:
    joint: {meta_analysis: {<<: *meta_analysis, where: {model: random}}}
  Generalised gamma recurrence:
    processes:
      cancer:
        states:
          recurrence_free:
            transitions:
              - {<<: *recurrence, hazard: {<<: *fit, sheet: recurrence_gengamma}}
              - *other_death
  Log-normal recurrence:
    processes:
      cancer:
        states:
          recurrence_free:
            transitions:
              - {<<: *recurrence, hazard: {<<: *fit, sheet: recurrence_lognormal}}
              - *other_death
  Log-logistic death after recurrence:
    processes:
      cancer:
        states:
          recurred:
            transitions: [{<<: *death, hazard: {<<: *fit, sheet: death_loglogistic}}]
