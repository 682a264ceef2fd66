import re
import tomllib

import pytest
from support import ROOT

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


def test_an_install_hint_names_an_optional_library_and_never_microsim_itself():
    """microsim is not on PyPI, so `pip install "hta-microsim[explore]"` would fail."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    offered = [
        library for name in extras if name not in ("dev", "docs") for library in extras[name]
    ]
    source = "".join(path.read_text("utf-8") for path in (ROOT / "microsim").rglob("*.py"))
    hinted = re.findall(r'install_hint\("(.*?)"\)', source)
    assert len(hinted) >= 4
    assert [hint for hint in hinted if not any(o.startswith(hint) for o in offered)] == []
    assert source.count("pip install") == 1  # That of `install_hint`.
