import json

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
