"""The scenario format as a JSON Schema, for editors."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from microsim.docstrings import unwrapped
from microsim.scenario.schema import Scenario
from microsim.scenario.schema.keys import introduction, keys_of, parts_of


class _ForFiles(GenerateJsonSchema):
    def is_instance_schema(self, schema: Any) -> dict[str, Any]:
        return {"not": {}}  # A file cannot hold a Python object.

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def field_is_required(self, field: Any, total: bool) -> bool:
        return False  # A file that extends another states only what differs.

    def str_schema(self, schema: Any) -> dict[str, Any]:
        return {"type": ["string", "number"]}  # A state may be called 1.

    def float_schema(self, schema: Any) -> dict[str, Any]:
        return {"type": ["number", "boolean"]}  # As in `immediate: true`.

    def tagged_union_schema(self, schema: Any) -> dict[str, Any]:
        return {"anyOf": [self.generate_inner(choice) for choice in schema["choices"].values()]}

    def default_schema(self, schema: Any) -> dict[str, Any]:
        return self._removable(self.generate_inner(schema["schema"]))

    def dict_schema(self, schema: Any) -> dict[str, Any]:
        values = self.generate_inner(schema["values_schema"])
        return {"type": "object", "additionalProperties": self._removable(values)}

    def _removable(self, schema: dict[str, Any]) -> dict[str, Any]:
        return self.get_flattened_anyof([schema, {"type": "null"}])


def scenario_schema() -> dict[str, Any]:
    """The schema, with a description of every key."""
    schema = Scenario.model_json_schema(schema_generator=_ForFiles)
    schema["properties"]["extends"] = {"type": "string"}
    state = schema["$defs"]["State"]["properties"]
    state["add_transitions"] = state["transitions"]
    for kind in parts_of(Scenario):
        part = schema["$defs"].get(kind.__name__, schema)
        part |= _hover(introduction(kind))
        for name, key in keys_of(kind).items():
            part["properties"][name] = part["properties"][name] | _hover(key.description)
    return {"$schema": _ForFiles.schema_dialect} | schema


def _hover(text: str) -> dict[str, str]:
    """Editors built on the YAML language server format the second. Others show the first."""
    return {"description": unwrapped(text), "markdownDescription": unwrapped(text)}
