# The site's pages, in the order of its sidebar.
root: README
subtrees:
  - caption: Tutorial
    hidden: true
    entries:
      - file: docs/tutorial
      - file: docs/notebook
      - file: docs/concepts
  - caption: Guides
    hidden: true
    entries:
      - file: docs/guides/recipes
      - file: docs/guides/coming-from-r
      - file: docs/guides/scenarios
      - file: docs/guides/python
      - file: docs/guides/cycles
      - file: docs/guides/oncology
      - file: docs/guides/resources
      - file: docs/guides/data-files
      - file: docs/guides/evidence
      - file: docs/guides/fitting
      - file: docs/guides/recurrences
      - file: docs/guides/extrapolation
      - file: docs/guides/reconstruct
      - file: docs/guides/life-tables
      - file: docs/guides/panel-models
      - file: docs/guides/registry
      - file: docs/guides/rates
      - file: docs/guides/validation
      - file: docs/guides/measures
      - file: docs/guides/calibration
      - file: docs/guides/simulated-studies
      - file: docs/guides/uncertainty
      - file: docs/guides/research
      - file: docs/guides/explore
      - file: docs/guides/reports
      - file: docs/guides/excel
      - file: docs/guides/bundle
      - file: docs/guides/long-runs
  - caption: Reference
    hidden: true
    entries:
      - file: docs/reference/scenario-keys
      - file: docs/reference/warnings
      - file: docs/reference/commands
      - file: docs/reference/python
      - file: docs/reference/panel-model-keys
      - file: docs/reference/study-keys
      - file: docs/reference/outputs
      - file: docs/reference/methods
      - file: docs/architecture
  - caption: Evidence
    hidden: true
    entries:
      - file: docs/evidence/published-models
      - file: docs/evidence/hepatitis-c
      - file: docs/evidence/liver-recurrence
      - file: docs/evidence/worked-examples
      - file: docs/evidence/estimation
      - file: docs/evidence/panel-and-records
      - file: docs/evidence/analyses
      - file: docs/evidence/performance
      - file: scenarios/data/README
