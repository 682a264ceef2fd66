"""What is measured in a study's cohort: baseline, person-time, survival, burden and costs."""
