import json
import pydoc
import subprocess
import sys

import jsonschema
import pytest
from ruamel.yaml import YAML
from support import SCENARIOS

from microsim.scenario.schema import Hazard, Scenario


@pytest.fixture
def shipped(cli):
    return json.loads(cli("schema").out)


def test_the_shipped_schema_has_every_key_of_the_format(shipped):
    assert set(shipped["$defs"]["Hazard"]["properties"]) == set(Hazard.model_fields)
    assert set(shipped["properties"]) == {*Scenario.model_fields, "extends"}


def test_it_accepts_every_shipped_scenario_and_refuses_a_misspelt_key(shipped):
    validator = jsonschema.Draft202012Validator(shipped)
    for path in SCENARIOS.glob("*.yaml"):
        validator.validate(json.loads(json.dumps(YAML(typ="safe", pure=True).load(path))))
    assert not validator.is_valid({"processes": {"p": {"states": {"a": {"utilty": 1}}}}})


def test_an_editor_can_describe_every_key(shipped):
    for part in (shipped, *shipped["$defs"].values()):
        assert part["description"]
        assert [name for name, key in part["properties"].items() if not key["description"]] == []
    run, state = (shipped["$defs"][name]["properties"] for name in ("RunSettings", "State"))
    assert run["replications"]["description"].endswith("Default: `10`.")
    assert state["add_transitions"]["description"] != state["transitions"]["description"]


def test_help_describes_the_fields_and_not_pydantic():
    text = pydoc.render_doc(Scenario, renderer=pydoc.plaintext)
    assert "horizon (number, expression or UntilAge; required):" in text
    assert "How long each patient is followed" in text
    assert "model_validate" not in text
    assert "Annotated" not in text
    assert "`weibull` takes `shape`, `scale`. " in Hazard.__doc__


def test_checking_a_scenario_reads_no_docstring():
    code = (
        "import sys, microsim, microsim.docstrings as d; microsim.check(sys.argv[1]);"
        "microsim.Results; print(d._in_module.cache_info().misses)"
    )
    command = [sys.executable, "-c", code, SCENARIOS / "illness_death.yaml"]
    assert subprocess.check_output(command, text=True).strip() == "0"
