"""Each recipe gives what its words promise, by closed form or quadrature."""

import numpy as np
import pandas as pd
import pytest
from follow import BLOCK, ROOT
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm
from support import SCENARIOS, assert_within_error

import microsim

pytestmark = pytest.mark.slow
PAGE = ROOT / "docs" / "guides" / "recipes.md"
PROGRESSION, DEATH, DISCOUNT = np.log(2) / 3, np.log(2) / 2, np.log(1.035)


@pytest.fixture(scope="module")
def folder(followed):
    return followed(PAGE)


@pytest.fixture
def recipe(folder):
    return lambda name: microsim.run(folder / f"{name}.yaml", jobs=1)


def total(rate, hazard_ratio=lambda t: 0.7, discount=DISCOUNT, until=40):
    """The integral of rate(t, share stable, share progressed) in the base model."""

    def slope(t, y):
        progressing = hazard_ratio(t) * PROGRESSION * y[0]
        return -progressing, progressing - DEATH * y[1], rate(t, *y[:2]) * np.exp(-discount * t)

    return solve_ivp(slope, (0, until), [1, 0, 0], rtol=1e-8, atol=1e-10, max_step=0.25).y[2, -1]


def utility(t, stable, progressed):
    return 0.8 * stable + 0.5 * progressed


def expect(table, strategy, **values):
    row = table.set_index("strategy").loc[strategy]
    for column, value in values.items():
        assert_within_error(row[column], value, row[f"{column}_se"] + 1e-9, z=5)  # t on 9 d.f.


def test_no_recipe_gets_a_warning(folder):
    blocks = [text for kind, text in BLOCK.findall(PAGE.read_text("utf-8")) if kind == "yaml"]
    for name in (block.split()[1] for block in blocks):
        assert microsim.check(folder / name).warnings == (), name


def test_the_base_and_adverse_events(recipe):
    stable = total(lambda t, stable, progressed: stable)
    expect(recipe("base").summary, "new_drug", qalys=total(utility), cost=6000 * stable)
    expect(
        recipe("adverse_events").summary,
        "new_drug",
        qalys=total(utility) - 0.4 * 0.02 * stable,
        cost=(6000 + 0.4 * 2500) * stable,
    )


def test_dosing(recipe):
    times, summary = np.arange(35) * 21 / 365.25, recipe("dosing").summary
    doses = 0.9**times * np.exp(-(0.7 * PROGRESSION + DISCOUNT) * times)
    expect(summary, "new_drug", cost=900 * doses.sum(), qalys=total(utility))
    expect(summary, "usual_care", cost=0)


def test_waning(recipe):
    waned = total(utility, lambda t: np.interp(t, [3, 5], [0.7, 1]))
    expect(recipe("waning").summary, "new_drug", qalys=waned)


def test_utilities_by_age_and_general_mortality(recipe):
    table = np.genfromtxt(SCENARIOS / "data/italy_2002.csv", delimiter=",", names=True, dtype=None)
    ages, times = np.linspace(50.05, 69.95, 200)[:, None], np.linspace(0, 40, 801)
    weight = alive = 0
    for sex in ("male", "female"):
        qx = table["qx"][table["sex"] == sex][:105]
        cumulative = np.r_[0, np.cumsum(-np.log1p(-qx))]
        until, before = (np.interp(at, range(106), cumulative) for at in (ages + times, ages))
        weight += (np.exp(before - until) * (1 - 0.004 * (ages + times - 50))).mean(axis=0) / 2
        alive += np.exp(before - until).mean(axis=0) / 2
    qalys = total(lambda t, *shares: utility(t, *shares) * np.interp(t, times, weight))
    expect(recipe("ageing").summary, "new_drug", qalys=qalys)

    def dying(t, stable, progressed):
        others = np.interp(t, times, -np.gradient(alive, times))
        return DEATH * progressed * np.interp(t, times, alive) + (stable + progressed) * others

    expect(recipe("ageing").summary, "usual_care", cost=8000 * total(dying, lambda t: 1))


def test_a_marker(recipe):
    def qalys(start):
        until = (start - 10) / 3
        on_dialysis = 4 / np.log(2) * (1 - 0.5 ** ((30 - until) / 4))
        return until * (0.6 + 0.003 * (start + 10) / 2) + 0.55 * on_dialysis

    expect(recipe("marker").summary, "base", qalys=quad(qalys, 40, 70)[0] / 30)


def test_a_test_before_treatment(recipe):
    def drug(t, stable, progressed):
        return 6000 * stable

    helped, not_helped = 0.3 * 0.9, 0.7 * 0.2
    qalys = helped * total(utility) + (1 - helped) * total(utility, np.ones_like)
    cost = helped * total(drug) + not_helped * total(drug, np.ones_like)
    expect(recipe("test_and_treat").summary, "test_first", qalys=qalys, cost=cost)


def test_a_societal_perspective(folder):
    model = microsim.load(folder / "societal.yaml").with_parameters({"societal": 1})
    lost = total(lambda t, stable, progressed: 30_000 * progressed, np.ones_like, until=10)
    expect(microsim.run(model, jobs=1).summary, "usual_care", cost=lost)


def test_sequences(recipe):
    summary, dying = recipe("sequences").summary, np.log(2) / 5
    assert len(summary) == 6
    rates = np.array([[-0.5, 0.5, 0], [0, -0.2, 0.2], [0, 0, -dying]]) - DISCOUNT * np.eye(3)
    years = np.linalg.solve(rates, expm(10 * rates) - np.eye(3))[0]
    expect(summary, "C_then_A", qalys=years @ [0.8, 0.8, 0.5], cost=years @ [2000, 9000, 0])


@pytest.mark.parametrize(("first_age", "interval"), [(50, 2), (60, 5)])
def test_screening(folder, first_age, interval):
    rates = np.diag([-0.01, -0.25, -np.log(2) / 20, -np.log(2) / 4])
    rates[0, 1], rates[1, 3] = 0.01, 0.25  # None, preclinical, found early, found late.

    def over_a_year(rates):
        return np.linalg.solve(rates, expm(rates) - np.eye(4))

    shares, years, cost = np.eye(4)[0], 0, 0
    for time in range(40):
        if 50 + time in range(first_age, 71, interval):
            found = 0.8 * shares[1]
            cost += (400 * shares[:2].sum() + 20_000 * found) / 1.035**time
            shares = shares + found * np.array([0, -1, 1, 0])
        years += (shares @ over_a_year(rates)).sum()
        hidden = (shares @ over_a_year(rates - DISCOUNT * np.eye(4)))[1] / 1.035**time
        cost += 30_000 * 0.25 * hidden
        shares = shares @ expm(rates)
    summary = pd.read_csv(folder / "outputs" / "summary.csv")
    expect(summary, f"from_{first_age}_every_{interval}", life_years=years, cost=cost)


def test_overdiagnosis_and_deaths_averted(folder):
    def per_thousand(screens):
        """Cancer deaths and diagnoses. `y` holds the tumour's four living states, and then both."""

        def slope(t, y):
            dying = np.log(2) * y[2:4] / [20, 4]
            own = [-0.01 * y[0], 0.01 * y[0] - 0.25 * y[1], -dying[0], 0.25 * y[1] - dying[1]]
            return [*(own - 0.004 * np.exp(0.1 * t) * y[:4]), dying.sum(), 0.25 * y[1]]

        y = np.eye(6)[0]
        for year in range(60):
            y = y + 0.8 * y[1] * (year in screens) * np.array([0, -1, 1, 0, 0, 1])
            y = solve_ivp(slope, (year, year + 1), y, rtol=1e-8, atol=1e-12).y[:, -1]
        return 1000 * y[4:]

    deaths, diagnoses = per_thousand(range(0, 21, 2)) - per_thousand(())
    table = pd.read_csv(folder / "harms" / "outcome_comparisons.csv")
    for outcome, exact in (("cancer_deaths", deaths), ("diagnoses", diagnoses)):
        rows = table[(table["comparator"] == "no_screening") & (table["outcome"] == outcome)]
        expect(rows, "from_50_every_2", incremental_value=exact)
    text = " ".join(PAGE.read_text("utf-8").split())
    assert f"about {-deaths:.0f} cancer deaths per 1,000. It adds about {diagnoses:.0f} " in text


def test_trees(recipe):
    expect(recipe("tree").summary, "operate", qalys=0.95 * 9, cost=5000)
    cost = 5000 + 0.95 * total(lambda t, stable, progressed: 6000 * stable)
    expect(recipe("tree_first").summary, "new_drug", qalys=0.95 * total(utility), cost=cost)


def test_dalys(recipe):
    def burden(t, stable, progressed):
        return 0.05 * stable + (0.45 + DEATH * max(25 - t, 0)) * progressed

    expect(recipe("dalys").outcomes, "new_drug", value=total(burden, discount=0))


def test_budget_impact(recipe):
    def spending(t):
        """At calendar time t, on those who came before and are still stable."""

        def from_arrivals_at(s):
            return 200 * 0.6 * min(1, s / 3) * 6000 * np.exp(-0.7 * PROGRESSION * (t - s))

        return quad(from_arrivals_at, 0, t)[0]

    impact = recipe("budget").budget_impact
    expected = [quad(spending, year, year + 1)[0] for year in range(5)]
    assert_within_error(impact["added_cost"], expected, impact["added_cost_se"], z=4.5)
