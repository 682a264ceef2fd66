"""Follow a cohort with terms in place of numbers, by the same rules as the cohort engine."""
