"""Illness and death from counts of paths."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate
from support import SCENARIOS, assert_share, simulate

from microsim.estimation.panel.api import fit_panel

MODEL, COUNTS = (SCENARIOS / "panel" / name for name in ("liver_model.yaml", "liver_counts.csv"))
SHARES = np.array([204, 20, 8, 2, 70, 6]) / 310
RISKS = {"kind": "counts", "time_unit": "years", "transitions": {"well": ["died_a", "died_b"]}}


def counts(rows):
    return pd.DataFrame(rows.items(), columns=["path", "count"])


@pytest.fixture(scope="module")
def grover():
    return fit_panel(MODEL, COUNTS)


def test_grovers_six_probabilities(grover):
    published = [0.640949, 0.208437, 0.029615, 0.006234, 0.106612, 0.008153]
    np.testing.assert_allclose(grover.crude_probabilities["published"], published, atol=1e-6)


def test_five_intensities_fit_six_counts_exactly(grover):
    crude = grover.crude_probabilities
    np.testing.assert_allclose(crude["estimate"], SHARES, atol=1e-6)
    np.testing.assert_allclose(crude["se"], np.sqrt(SHARES * (1 - SHARES) / 310), rtol=1e-4)
    expected = [0.236860, 0.552673, 0.047372, 1.294493, 0.323623]
    np.testing.assert_allclose(grover.intensities["estimate"], expected, atol=2e-5)


def test_a_curve_equals_chiangs_integral(grover):
    rates = grover.intensities["estimate"].to_numpy()
    first, second = rates[:3].sum(), rates[3:].sum()

    def density(u):
        return np.exp(-first * u**2 / 2) * rates[0] * u * np.exp(-second * (0.25 - u**2) / 2)

    found = grover.curves.query("path == 'cirrhosis -> hcc' and time == 0.5")["estimate"].item()
    assert found == pytest.approx(integrate.quad(density, 0, 0.5)[0], rel=1e-9)


def test_the_command_writes_a_scenario_that_gives_the_counts(cli, tmp_path):
    assert cli("fit", "panel", MODEL, COUNTS, "--out", tmp_path).status == 0
    final = simulate(tmp_path / "scenario.yaml", 200_000).occupancy.query("time == 1")
    assert_share(final["proportion"], np.array([204, 20, 78, 8]) / 310, 200_000)


def test_patients_who_start_ill_share_the_later_intensities(grover):
    later = {"HCC \u2192 HCC": 8, "hcc > liver_death": 10, "hcc->other_death": 2}
    data = pd.concat([pd.read_csv(COUNTS), counts(later).rename(columns={"count": "patients"})])
    fit = fit_panel(MODEL, data)
    alone = -2 * np.log(8 / 20) * 10 / 12
    assert grover.intensities["estimate"][3] < fit.intensities["estimate"][3] < alone
    assert fit.crude_probabilities.groupby("start")["estimate"].sum().tolist() == pytest.approx(
        [1, 1]
    )
    assert fit.deviance > 0


@pytest.mark.parametrize(("form", "clock"), [("constant", 3), ("linear", 4.5)])
def test_competing_risks_in_closed_form(form, clock):
    data = counts({"well": 60, "well -> died_a": 30, "well -> died_b": 10})
    fit = fit_panel(RISKS | {"intensities": form, "interval": 3}, data)
    expected = -np.log(0.6) / clock * np.array([0.75, 0.25])
    np.testing.assert_allclose(fit.intensities["estimate"], expected, rtol=1e-5)


def test_a_path_may_return():
    model = RISKS | {
        "transitions": {"a": ["b"], "b": ["a"]},
        "published": {"a": {"b": 2}, "b": {"a": 2}},
    }
    fit = fit_panel(model, counts({"a": 5, "a > b": 9, "a > b > a": 7}))
    np.testing.assert_allclose(
        fit.crude_probabilities["published"], np.exp(-2) * np.array([1, 2, 2])
    )


def test_a_move_that_nobody_made_is_named():
    fit = fit_panel(RISKS, counts({"well": 60, "well -> died_a": 30}))
    assert "identify intensity well -> died_b:" in fit.warnings[0].cause
    assert fit.intensities["se"].notna().tolist() == [True, False]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("cirrhosis -> hc,3", "line 3: column 'path': unknown state 'hc'. Did you mean 'hcc'?"),
        ("hcc -> cirrhosis,3", "line 3: column 'path': the model forbids hcc -> cirrhosis"),
        ("cirrhosis -> cirrhosis,3", "line 3: column 'path': the path"),
        ("hcc,0.4", "line 3: column 'patients': a count is not a whole number"),
        ("hcc,-1", "line 3: column 'patients'"),
    ],
)
def test_bad_input(cli, write, tmp_path, row, message):
    data = write("d.csv", f"path,patients\ncirrhosis,9\n{row}\n")
    result = cli("fit", "panel", MODEL, data, "--out", tmp_path)
    assert result.status == 2
    assert message in result.err


def test_a_row_that_the_reader_leaves_out_is_reported(write):
    fit = fit_panel(MODEL, write("d.csv", COUNTS.read_text() + "Total,310\n"))
    assert fit.n_patients == 310
    assert "left out (line 8)" in fit.warnings[0].cause
