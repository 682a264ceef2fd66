# Every combination of a test, its interval and the age at which it stops.
extends: ../hcc_surveillance.yaml
name: Schedules of surveillance for liver cancer
description: >-
  People of 50 to 65 with cirrhosis are tested for liver cancer on one of 105 schedules, or not at
  all. The currency and the inputs are assumptions, so it shows the method and supports no decision.
source: assumption
strategies:
  six_monthly: null
  "{test}_{months}m_to_{last_age}":
    combinations:
      test: [ultrasound, with_afp, mri]
      months: [3, 6, 9, 12, 18, 24, 36]
      last_age: [70, 75, 80, 85, 90]
