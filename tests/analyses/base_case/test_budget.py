"""The yearly totals of an open population."""

from matplotlib.figure import Figure
from support import exponential, mortal

import microsim
from microsim.analyses.base_case.words import budget_cells


def test_a_last_year_that_the_period_cuts_short_is_marked():
    model = mortal(
        exponential(0.2),
        {"costs": {"drug": "price"}},
        parameters={"price": 10},
        strategies={"usual": {}, "new": {"set": {"price": 20}}},
        arrivals={"rate": 10, "period": 2.25},
    )
    results = microsim.run(model, replications=2, jobs=1)
    for table in (results.budget, results.budget_impact):
        assert set(zip(table["year"], table["share_of_year"], strict=True)) == {
            (1, 1),
            (2, 1),
            (3, 0.25),
        }
    new = budget_cells(results).query("Strategy == 'new'")
    assert list(new["Year"]) == ["1", "2", "3 (first 25% of it)"]
    assert (new["Incremental cost against usual"] != "").all()
    assert "25%" in results.plot_budget(Figure().add_subplot()).get_xlabel()
