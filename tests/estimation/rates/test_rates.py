"""`rates` against published tables and cases worked out here."""

import io
import math

import numpy as np
import pandas as pd
import pytest
from scipy.stats import poisson

from microsim import InputError
from microsim.estimation.rates.api import rates
from microsim.estimation.rates.formulas import rate, standardised

# Tables 8 to 10 and 15 to 18 of "Administrative data for the evaluation of health care
# interventions" (PhD thesis, University of Milano-Bicocca,
# https://boa.unimib.it/handle/10281/158181): every row with events.
# Rates are per 1,000 person-years.
THESIS = """row,years,failures,printed,low,high
8 young,66584,125,1.9,1.6,2.2
8 old,7452,47,6.3,4.7,8.4
8 total,74036,172,2.3,2.0,2.7
9 young,1904,20,10.5,6.8,16.3
9 old,849,21,24.7,16.1,37.9
9 total,2753,41,14.9,11.0,20.2
10 young,500,31,62.0,43.6,88.2
10 old,189,39,205.8,150.4,281.7
10 total,689,70,101.5,80.3,128.3
15 cirrhosis young,32625,87,2.7,2.2,3.3
15 cirrhosis old,5229,45,8.6,6.4,11.5
15 cirrhosis total,37854,132,3.5,2.9,4.1
15 decompensated young,32625,46,1.4,1.1,1.9
15 decompensated old,5229,23,4.4,2.9,6.6
15 decompensated total,37854,69,1.8,1.4,2.3
15 death young,32625,84,2.6,2.1,3.2
15 death old,5229,40,7.6,5.6,10.4
15 death total,37854,124,3.3,2.7,3.9
16 decompensated young,587,26,44.3,30.1,65.0
16 decompensated old,399,29,72.6,50.4,104.5
16 decompensated total,987,55,55.7,42.8,72.6
16 hcc young,587,25,42.6,28.8,63.0
16 hcc old,399,23,57.6,38.3,86.6
16 hcc total,987,48,48.6,36.7,64.5
16 death young,587,14,23.8,14.1,40.2
16 death old,399,20,50.1,32.3,77.6
16 death total,987,34,34.5,24.6,48.2
17 hcc young,221,9,40.7,21.2,78.2
17 hcc old,132,6,45.6,20.5,101.4
17 hcc total,353,15,42.5,25.6,70.5
17 transplant young,221,6,27.1,12.2,60.4
17 transplant total,353,6,17.0,7.6,37.8
17 death young,221,23,104.0,69.1,156.5
17 death old,132,32,242.9,171.8,343.5
17 death total,353,55,155.8,119.6,203.0
18 transplant young,86,5,58.3,24.3,140.0
18 transplant total,224,5,22.4,9.3,53.7
18 death young,86,18,209.8,132.2,333.0
18 death old,138,30,217.6,152.1,311.2
18 death total,224,48,214.6,161.7,284.8
"""
COUNTS = """town,age,deaths,years
A,young,10,1000
A,old,30,500
B,young,4,200
B,old,90,1800
"""
STANDARD = "age,deaths,years\nYoung,30,6000\nOld,160,4000\n"
COLUMNS = {"events": "deaths", "time": "years"}


def test_thesis_tables_are_reproduced(cli, write, tmp_path):
    options = ("--events", "failures", "--time", "years", "--by", "row", "--per", 1000)
    done = cli("rates", write("thesis.csv", THESIS), *options, "--out", tmp_path / "out")
    assert done.status == 0
    assert "2.7 (2.2 to 3.3)" in done.out
    ours, printed = pd.read_csv(tmp_path / "out" / "rates.csv"), pd.read_csv(io.StringIO(THESIS))
    years = printed["years"].to_numpy()
    # One unrounded person-time, within half a year of the printed one, must give all three.
    scale = years[:, None] / (years[:, None] + np.linspace(-0.5, 0.5, 2001))
    gaps = [
        np.abs(ours[a].to_numpy()[:, None] * scale - printed[b].to_numpy()[:, None])
        for a, b in (("rate", "printed"), ("lower", "low"), ("upper", "high"))
    ]
    assert np.max(gaps, axis=0).min(axis=1).max() <= 0.05


def test_exact_limits_leave_a_fortieth_in_each_poisson_tail():
    events = np.array([1, 6, 87])
    _, lower, upper = rate(events, 10, "exact")
    assert poisson.sf(events - 1, 10 * lower) == pytest.approx(0.025)
    assert poisson.cdf(events, 10 * upper) == pytest.approx(0.025)


def test_no_events_get_the_exact_interval():
    row = rates(pd.DataFrame({"deaths": [0], "years": [132]}), **COLUMNS).rates.iloc[0]
    assert (row["rate"], row["lower"], row["interval"]) == (0, 0, "exact")
    assert row["upper"] == pytest.approx(-1000 * math.log(0.025) / 132)


def test_standardisation_matches_a_worked_case(write):
    files = write("counts.csv", COUNTS), write("standard.csv", STANDARD)
    result = rates(files[0], **COLUMNS, by="town", standard=files[1], strata="age")
    a, b = (row for _, row in result.rates.iterrows())
    assert (a["rate"], b["rate"]) == pytest.approx((40 / 1.5, 47))
    # Weights 0.6 and 0.4. A has rates of 10 and 60 per 1,000, and B of 20 and 50.
    assert (a["standardised"], b["standardised"]) == pytest.approx((30, 32))
    se = math.sqrt(0.6**2 * 10 / 1**2 + 0.4**2 * 30 / 0.5**2)
    assert a["standardised_lower"] == pytest.approx(30 * math.exp(-1.959964 * se / 30))
    # At the standard's 5 and 40 per 1,000, A expects 5 + 20 deaths and B expects 1 + 72.
    assert (a["expected"], b["expected"]) == pytest.approx((25, 73))
    assert a["smr"] == pytest.approx(1.6)
    assert a["smr_upper"] == pytest.approx(1.6 * math.exp(1.959964 / math.sqrt(40)))
    assert [t.get_text() for t in result.plot_rates().get_yticklabels()] == ["A", "B"]


def test_gamma_limits_are_poisson_limits_for_a_population_that_is_its_own_standard():
    events, time = np.array([3.0, 8.0]), np.array([100.0, 50.0])
    assert standardised(events, time, time, "exact") == pytest.approx(rate(11, 150, "exact"))
    assert standardised(0 * events, time, time, "lognormal") == pytest.approx(rate(0, 150))


def test_an_empty_stratum_gives_no_standardised_rate_and_says_so(write):
    counts = write("counts.csv", COUNTS.replace("B,young,4,200\n", ""))
    standard = write("standard.csv", "age;population\nyoung;6\nold;4\n")
    result = rates(counts, **COLUMNS, by="town", standard=standard, strata="age")
    assert list(result.rates["standardised"].isna()) == [False, True]
    assert "no time at risk in young" in str(result.warnings[0])


@pytest.mark.parametrize(
    ("extra", "options", "message"),
    [
        ("A,Total,40,1500\n", {"by": "town"}, "line 6: column 'age': a row of totals"),
        ("A,Persons,40,1500\nC,old,1,1\n", {"by": "town"}, "line 6.*a row of totals"),
        ("C,unborn,0,5\n", {"standard": True, "strata": "age"}, "line 6.*no rate to expect"),
        ("C,old,2,0\n", {}, "line 6.*no time at risk"),
        ("C,old,-2,5\n", {}, "line 6.*0 or more"),
        ("C,middle,2,5\n", {"standard": True, "strata": "age"}, "line 6.*no such stratum"),
        ("", {"standard": True}, "strata are not named"),
        ("", {"standard": True, "strata": "age", "weight": "w"}, "no column is named 'w'"),
        ("", {"strata": "age"}, "no standard population"),
        ("", {"per": 0}, "--per"),
        ("", {"interval": "exakt"}, "Did you mean 'exact'"),
        ("", {"by": "twon"}, "Did you mean 'town'"),
    ],
)
def test_bad_input_is_named(write, extra, options, message):
    if "standard" in options:
        options = options | {"standard": write("standard.csv", STANDARD + "unborn,0,0\n")}
    with pytest.raises(InputError, match=message):
        rates(write("counts.csv", COUNTS + extra), **COLUMNS, **options)
