"""The JSON Schema of a plant file, for editors."""

import math
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core.core_schema import WithDefaultSchema

from batchpace.model.plant import Plant


class _AsWritten(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: object) -> bool:
        return False

    def default_schema(self, schema: WithDefaultSchema) -> JsonSchemaValue:
        """Keeps only the defaults that could be typed as they are held: no seconds, infinities or whole sections."""
        described, default = dict(self.generate_inner(schema["schema"])), schema.get("default")
        if isinstance(default, float) and described.get("type") == "string":
            described["default"] = f"{default:g}s"
        elif isinstance(default, str | int) or (isinstance(default, float) and math.isfinite(default)):
            described["default"] = default
        return described


def plant_schema() -> dict[str, Any]:
    """It knows each key and its type. Only `batchpace check` knows whether the keys agree with each other."""
    schema = Plant.model_json_schema(schema_generator=_AsWritten)
    sections = schema["$defs"]
    choice = sections["UnitChoice"]
    choice["properties"]["model"] = {key: value for key, value in sections["Model"].items() if key != "required"}
    sections["UnitChoice"] = {"anyOf": [choice["properties"]["duration"], choice]}
    sections["Unit"]["type"] = sections["Material"]["type"] = ["object", "null"]
    matrix = sections["ChangeoverTable"]["properties"]["matrix"]
    matrix["type"] = ["string", "object"]
    recipe, changed = sections["Recipe"], {key: value for key, value in sections["Step"].items() if key != "required"}
    described = "With `like`: step → the keys of it that are replaced."
    recipe["properties"]["change"] = {"description": described, "type": "object", "additionalProperties": changed}
    recipe["oneOf"] = [{"required": recipe.pop("required")}, {"required": ["like"]}]
    return {"$schema": _AsWritten.schema_dialect, **schema, "title": "Batchpace plant file"}
