"""The commands as a user meets them."""

import pandas as pd
import pytest
from matplotlib.figure import Figure
from support import SCENARIOS

from microsim import InputError
from microsim.estimation.survival.api import fit_survival
from microsim.estimation.transitions.api import fit_transitions

DATA = SCENARIOS / "data"
GOOD = "time,event,entry,a,b,arm\n1,1,0,1,2,x\n2,0,1,2,4,y\n3,1,0,3,6,y\n5,1,2,5,10,x\n"


def test_fit_survival_writes_tables_fit_files_and_a_report(cli, tmp_path):
    data = pd.read_csv(DATA / "gbsg.csv")
    data["arm"] = data["hormon"].map({0: "<b>$a^$", 1: "=1+1"})
    data.to_csv(file := tmp_path / "trial.csv", sep=";", index=False)
    columns = "--time", "rfstime", "--event", "status", "--covariates", "arm"
    families = "--family", "weibull", "--family", "spline:1"
    done = cli("fit", "survival", file, *columns, *families, "--out", out := tmp_path / "out")
    assert done.status == 0 and "--time-unit" in done.err and "natural cubic spline" in done.out
    fits = pd.read_csv(out / "fits.csv")
    assert list(fits["family"]) == ["spline:1", "weibull"] and fits["aic"].is_monotonic_increasing
    assert {path.name for path in out.glob("*.json")} >= {"spline_1.json", "weibull.json"}
    assert pd.read_csv(out / "cox.csv")["hazard_ratio"][0] == pytest.approx(0.6949, abs=1e-4)
    page = (out / "report.html").read_text("utf-8")
    assert page.count("<img") == 5 and "<b>" not in page and "&lt;b&gt;$a^$" in page
    assert "Number at risk" in (out / "figures" / "fits.svg").read_text("utf-8")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (GOOD, "--time tme", "no column is named 'tme'. Did you mean 'time'"),
        (GOOD.replace("2,0,1", "2,2,1"), "", "line 3: column 'event': it is unclear which code"),
        (GOOD.replace("3,1,0", "-3,1,0"), "", "line 4: column 'time'"),
        (GOOD.replace("3,1,0", ",1,0"), "", "line 4: column 'time': a value is missing"),
        (GOOD.replace("3,1,0", "3,1,4"), "--entry entry", "line 4: column 'entry': entry is after"),
        ("time,event\n1,0\n2,0\n", "", "column 'event': no row has an event"),
        ("time,event\n0,1\n0,1\n", "", "no row has any time at risk"),
        (GOOD, "--covariates a,arm,b", "a, b are collinear"),
        (GOOD, "--covariates arm --where arm=x", "'arm' is the same in every row"),
        (GOOD.replace(",3,6", ",NA,6"), "--covariates a", "line 4: column 'a': a value is missing"),
        (GOOD.replace("6,y", "6,Y"), "--covariates arm", "look like one category"),
        (GOOD.replace("6,y", "6,y."), "--by arm", "look like one category"),
        (GOOD.replace("6,y", "6,x"), "--by arm", "no event where arm=y"),
        (GOOD, "--covariates arm --reference arm=z", "no row has 'z'"),
        (GOOD, "--time b --upper a", "line 2: column 'a': the interval ends before"),
        (GOOD, "--upper b --background a", "needs exact event times"),
        (GOOD, "--family weibul", "Did you mean 'weibull'"),
        (GOOD, "--family piecewise:3:1", "rising times"),
        (GOOD, "--family spline:99", "0 to 10 inner knots"),
        (GOOD, "--time-unit day", "Did you mean 'days'"),
        (GOOD, "--horizon -1", "--horizon"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(cli, write, tmp_path, text, options, message):
    done = cli("fit", "survival", write("d.csv", text), *options.split(), "--out", tmp_path / "out")
    assert done.status == 2 and message in done.err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"id": [1, 1, 2]}, {}, "3 rows are taken as patients, but 'id' has 2 values"),
        ({"id": [1, 1, 2], "start": [0, 1, 0]}, {"entry": "start"}, None),
        ({"start": [0, 1, 0]}, {}, "the column 'start' is not read"),
        ({"event": [0, 1, 2]}, {"event_value": 1}, "all but '1' count as censoring"),
        ({"CNSR": [0, 0, 1]}, {"event": "CNSR"}, "its name suggests censoring"),
        ({"CNSR": [0, 0, 1]}, {"event": "CNSR", "event_value": 0}, None),
        ({}, {"time_unit": "years"}, "'os_months' is read as years"),
        ({"age_years": 0.5}, {"entry": "age_years"}, "'age_years' is read as months"),
    ],
)
def test_a_table_that_may_be_misread_gets_a_warning(columns, options, message):
    data = pd.DataFrame({"os_months": [1, 2, 3], "event": 1} | columns)
    warnings = fit_survival(data, "os_months", families="exponential", **options).warnings
    assert [message in str(warning) for warning in warnings] == [True] * bool(message)


def test_a_category_written_with_a_point_is_the_same_category(write):
    file = write("d.csv", "time,event,grade\n1,1,2.0\n2,1,3.0\n4,1,3.0\n")
    fit = fit_survival(file, covariates="grade", reference={"grade": 3}, families="exponential")
    assert fit.model().covariates[0].levels == ["3", "2"]
    assert fit.model().distribution({"grade": 3}).rate == pytest.approx(2 / 6, 1e-5)


def test_if_no_family_converges_the_reasons_are_written(cli, write, tmp_path):
    file = write("d.csv", "time,event\n1,1\n2,0\n")
    done = cli("fit", "survival", file, "--family", "gengamma", "--no-report", "--out", tmp_path)
    assert done.status == 1 and "events number 1" in pd.read_csv(tmp_path / "fits.csv")["note"][0]


def test_fit_transitions_writes_a_report(cli, tmp_path):
    options = "--time-unit", "years", "--family", "weibull", "--branch", "--out", tmp_path
    done = cli("fit", "transitions", DATA / "colon_stays.csv", *options)
    assert done.status == 0 and "929 patients" in done.out and "92.5" in done.out
    assert (tmp_path / "report.html").read_text("utf-8").count("<img") == 3
    shares = pd.read_csv(tmp_path / "aalen_johansen.csv").groupby("time")["probability"].sum()
    assert list(shares) == pytest.approx([1] * len(shares))


def test_plots_take_and_return_axes():
    longer = pd.read_csv(DATA / "gbsg.csv").eval("rfstime = 2 * rfstime")
    options = {"by": "hormon", "families": "weibull", "external": longer}
    curves = fit_survival(DATA / "gbsg.csv", "rfstime", "status", **options)
    moves = fit_transitions(DATA / "colon_stays.csv", time_unit="years", families="exponential")
    for result in (curves, moves):
        for name in (name for name in dir(result) if name.startswith("plot_")):
            ax = Figure().add_subplot()
            assert getattr(result, name)(ax=ax) is ax and ax.has_data() and ax.get_legend()
    at_risk = [text.get_text() for text in curves.plot_fit(ax=Figure().add_subplot()).texts]
    assert {"440", "246"} < set(at_risk)
    with pytest.raises(InputError, match="hormon=1"):
        curves.plot_hazard("hormon=11", ax)
