"""Write the workbook and the simulated posterior of colon_evidence.yaml.

    python scenarios/refit/colon_evidence.py

The two new drugs do not exist. Their prices and effects are assumptions, and the posterior is drawn
from a normal distribution to stand in for a network meta-analysis.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from openpyxl import Workbook
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter
from openpyxl.workbook.defined_name import DefinedName

DATA = Path(__file__).parents[1] / "data"
TRIAL = "Moertel et al., N Engl J Med 1990;322:352, from R's survival"
ASSUMED = "assumption"
FIFTH = "0.2 * value"

SETTINGS = [
    ("Name", "Value", "Label", "Source"),
    ("years", 40, "Time horizon in years", ASSUMED),
    ("discount_rate", 0.035, "Discount rate for costs and health", ASSUMED),
    ("willingness_to_pay", 30000, "Willingness to pay for a QALY", ASSUMED),
    ("start_age", 60, "Age at the start", TRIAL),
    ("share_male", 0.5, "Share who are men", TRIAL),
    ("course_years", 0.5, "Years of treatment", ASSUMED),
    ("effect_lasts", 3, "Years until the new drugs' effect is lost", ASSUMED),
    ("follow_up_years", 5, "Years of follow-up", ASSUMED),
]
PARAMETERS = [
    ("Name", "Mean", "SE", "Distribution", "Label", "Source"),
    ("Utilities",),
    ("u_free", 0.95, 0.02, "Beta", "Utility before recurrence, as a share of the norm", ASSUMED),
    ("u_recurred", 0.75, 0.05, "Beta", "Utility after recurrence, as a share of the norm", ASSUMED),
    ("Costs",),
    ("c_follow_up", 800, FIFTH, "Gamma", "Yearly cost of follow-up", ASSUMED),
    ("c_recurred", 12000, FIFTH, "Gamma", "Yearly cost of care after recurrence", ASSUMED),
    ("c_terminal", 8000, FIFTH, "Gamma", "Cost of end-of-life care", ASSUMED),
]
PRICES = [("Treatment", "Price"), ("standard", 6000), ("drug_a", 37000), ("drug_b", 90000)]
NORMS = [("Age", "Utility"), (50, 0.88), (65, 0.82), (80, 0.73), (95, 0.62)]
LOG_HAZARD_RATIOS = {"fixed": ([-0.25, -0.36], 0.08), "random": ([-0.22, -0.33], 0.15)}
"""Under each model of the meta-analysis, the means for the two drugs and their common SD."""


def write_workbook() -> None:
    life_table = pd.read_csv(DATA / "italy_2002.csv").query("age >= 50")
    sheets = {
        "Settings": {"Settings": ("The decision problem", SETTINGS)},
        "Inputs": {"Parameters": ("Utilities and costs", PARAMETERS)},
        "Tables": {
            "Prices": ("A year of treatment (assumed)", PRICES),
            "Norms": ("General utility (assumed)", NORMS),
            "Life_table": ("Italy, 2002 (ISTAT)", [life_table.columns, *life_table.to_numpy()]),
        },
    }
    book = Workbook()
    book.remove(book.active)
    for title, ranges in sheets.items():
        sheet, left = book.create_sheet(title), 1
        for name, (heading, rows) in ranges.items():
            sheet.cell(1, left, heading).font = Font(bold=True)
            for line, row in enumerate(rows, 3):
                for column, value in enumerate(row, left):
                    sheet.cell(line, column, value).font = Font(bold=line == 3 or len(row) == 1)
                    own = sheet.column_dimensions[get_column_letter(column)]
                    own.width = max(own.width, len(str(value)) + 2)
            first, last = map(get_column_letter, (left, left + len(rows[0]) - 1))
            cells = f"{title}!${first}$3:${last}${len(rows) + 2}"
            book.defined_names[name] = DefinedName(name, attr_text=cells)
            left += len(rows[0]) + 1
    book.save(DATA / "colon_inputs.xlsx")


def write_posterior(draws: int = 1000) -> None:
    generator, parts = np.random.default_rng(1), []
    for model, (means, sd) in LOG_HAZARD_RATIOS.items():
        # Two contrasts with the same comparator are correlated by a half.
        drawn = generator.multivariate_normal(means, sd**2 * (0.5 + 0.5 * np.eye(2)), draws)
        wide = pd.DataFrame(drawn.round(4), range(1, draws + 1), ["drug_a", "drug_b"])
        long = wide.rename_axis(index="iteration", columns="treatment").stack().rename("log_hr")
        parts.append(long.reset_index().assign(model=model))
    pd.concat(parts).to_csv(DATA / "colon_simulated_nma.csv", index=False)


if __name__ == "__main__":
    write_workbook()
    write_posterior()
