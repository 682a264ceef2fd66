"""What each table of results holds, and what its columns are called in plain words."""

import re

TITLES = {
    "summary": "Each strategy's life-years, QALYs, cost and net benefit",
    "incremental": "The fully incremental analysis, in order of cost",
    "standard": "The standard table: totals, increments and ICERs",
    "discounting": "Totals and increments with and without discounting",
    "changes": "The inputs that differ from the base case, with their original values",
    "comparisons": "The increments between every pair of strategies",
    "replications": "The totals in each replication",
    "convergence": "The running means as patients are added",
    "survival": "The share alive over time",
    "occupancy": "The share in each state over time (the Markov trace)",
    "by_state": "Life-years, QALYs and costs by state",
    "costs": "Costs by state and category",
    "costs_by_category": "Costs by category",
    "event_counts": "How often each transition and event happens",
    "inputs": "Every input, with its source",
    "outcomes": "The scenario's own outcomes",
    "outcome_comparisons": "The increments in the scenario's own outcomes",
    "subgroups": "The totals in each subgroup",
    "subgroup_incremental": "The incremental analysis within each subgroup",
    "subgroup_outcomes": "The scenario's own outcomes in each subgroup",
    "resources": "The use of shared resources, and the waits for them",
    "queues": "The length of each queue over time",
    "budget": "The open population's totals in each year",
    "budget_impact": "The added cost in each year",
    "measures": "Rates, prevalences and means in the population",
    "targets": "The measures against their observed values",
    "by_year": "The totals in each year",
    "hazards": "The hazard of death over time",
    "gains": "The gains before and after the trial's follow-up",
    "shortfall": "The QALY shortfall, and any weight for severity",
    "curve_limits": "Where a survival curve is capped, or a hazard meets its floor",
    "validation": "The model against each observed cohort, at each time",
    "validation_summary": "The verdict on each observed cohort",
    "risk_groups": "Predicted and observed risk, by group of predicted risk",
    "risk_scores": "How well the model predicts individual risks",
    "psa_summary": "Probabilistic analysis: the means over the draws",
    "psa_incremental": "Probabilistic analysis: the incremental analysis of the means",
    "psa_comparisons": "Probabilistic analysis: the increments between strategies",
    "psa_outcomes": "Probabilistic analysis: the scenario's own outcomes",
    "psa_subgroups": "Probabilistic analysis: the decision in each subgroup",
    "psa_measures": "Probabilistic analysis: the population's measures",
    "draws": "Probabilistic analysis: the totals in each draw",
    "parameter_draws": "Probabilistic analysis: the parameters in each draw",
    "precision": "Probabilistic analysis: parameter uncertainty and simulation noise",
    "acceptability": "The cost-effectiveness acceptability curves",
    "evpi": "The expected value of perfect information, by threshold",
    "evppi": "The expected value of partial perfect information, by threshold",
    "perfect_information": "The value of perfect information at the scenario's threshold",
    "evsi": "The expected value of sample information, by study and size",
    "studies": "The best size for each proposed study",
    "base_case": "Sensitivity analysis: the result from which it starts",
    "one_way": "Sensitivity analysis: each input at its low and its high value",
    "grid": "Sensitivity analysis: the result at each point of the grid",
    "switching_values": "Sensitivity analysis: the values at which the best strategy changes",
    "swap": "Sensitivity analysis: one more input changed at each step",
    "scenario_analyses": "Each scenario analysis beside the base case",
    "compared": "The totals under each scenario",
    "compared_states": "The years in each state under each scenario",
    "compared_survival": "The share alive under each scenario",
    "verification": "The checks of the model's arithmetic",
}
_WORDS = {
    "life years": "life-years",
    "qalys": "QALYs",
    "nmb": "net benefit",
    "sd": "SD",
    "p value": "p-value",
} | {short: short.upper() for short in ("icer", "evpi", "evppi", "evsi", "enbs")}


def title(table: str) -> str:
    """What a table holds. A later table of one name, such as one_way_2, has the first's title."""
    return TITLES.get(re.sub(r"_\d+$", "", table)) or plain_heading(table)


def plain_heading(column: str) -> str:
    """Such as "Incremental QALYs, standard error" for incremental_qalys_se."""
    text = re.sub(r" se$", ", standard error", column.replace("_", " "))
    text = re.sub(rf"\b({'|'.join(_WORDS)})\b", lambda found: _WORDS[found[0]], text)
    return text[:1].upper() + text[1:]
