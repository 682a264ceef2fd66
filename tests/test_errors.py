import pytest

from microsim.errors import nearest, suggest


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("utilty", "utility"),
        ("Horizno", "horizon"),
        ("log_normal", "lognormal"),
        ("discreet", "discrete"),
        ("il", "ill"),
        ("cost", "costs"),
    ],
)
def test_a_misspelling_is_mended(typed, meant):
    assert nearest(typed, ["other", meant, "names"]) == meant


@pytest.mark.parametrize(
    ("typed", "other"),
    [
        ("normal", "lognormal"),
        ("meanlog", "mean"),
        ("shape", "sheet"),
        ("median", "mean"),
        ("se", "sd"),
        ("female", "male"),
        ("untreated", "treated"),
        ("logistic", "loglogistic"),
        ("hazard_rate", "hazard_ratio"),
    ],
)
def test_another_quantity_is_never_suggested(typed, other):
    assert suggest(typed, [other]) == f"Choose from: {other}."


def test_a_long_list_of_choices_starts_with_the_most_alike():
    known = [*(f"cost_{number}" for number in range(100)), "utility_of_relapse"]
    assert suggest("relapse_utility", known).startswith("Choose from: utility_of_relapse, ")
