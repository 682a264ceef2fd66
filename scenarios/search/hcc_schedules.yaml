# Every combination of a test, its interval and the age at which it stops.
extends: ../hcc_surveillance.yaml
name: Schedules of surveillance for liver cancer
strategies:
  six_monthly: null
  "{test}_{months}m_to_{last_age}":
    combinations:
      test: [ultrasound, with_afp, mri]
      months: [3, 6, 9, 12, 18, 24, 36]
      last_age: [70, 75, 80, 85, 90]
