name: A floor of general mortality, in monthly cycles
source: assumption
horizon: 40
cycle: {length: 1/12}
population: {age: 60, male: 1}
processes:
  disease:
    start: alive
    states:
      alive:
        transitions:
          - to: dead
            hazard: {median: 10}
            at_least: {family: life_table, file: ../scenarios/data/japan_2000.csv}
      dead: {death: true}
