"""The OpenAPI description, made from the routes and models that serve the requests."""

import inspect
import re
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaMode, models_json_schema

from batchpace.web.routes import FILE, JSON, Endpoint, ProblemView

_SCHEMAS = "#/components/schemas/"
_ABOUT = "Times are ISO 8601. One that is sent without an offset is on the plant's clock. Answers may gain fields."


class _Schemas(GenerateJsonSchema):
    def normalize_name(self, name: str) -> str:
        """`OrderView` is the only order that a caller knows."""
        return super().normalize_name(name).removesuffix("View")


def describe(routes: Sequence[Endpoint]) -> dict[str, Any]:
    models: list[tuple[type[BaseModel], JsonSchemaMode]] = [(ProblemView, "serialization")]
    models += [(route.takes, "validation") for route in routes if isinstance(route.takes, type)]
    models += [(route.gives, "serialization") for route in routes if isinstance(route.gives, type)]
    _, schemas = models_json_schema(models, ref_template=_SCHEMAS + "{model}", schema_generator=_Schemas)
    paths: dict[str, dict[str, Any]] = {}
    for route in routes:
        paths.setdefault(route.path, {})[route.method.lower()] = _operation(route)
    return {
        "openapi": "3.1.0",
        "info": {"title": "Batchpace", "version": version("batchpace"), "description": _ABOUT},
        "paths": paths,
        "components": {
            "schemas": schemas["$defs"],
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }


def _operation(route: Endpoint) -> dict[str, Any]:
    failure = route.gives if route.open else ProblemView
    operation: dict[str, Any] = {
        "operationId": route.handler.__name__,
        "summary": route.handler.__name__.replace("_", " ").capitalize(),
        "description": inspect.getdoc(route.handler),
        "security": [] if route.open else [{"token": [route.role]}],
        "parameters": _parameters(route),
        "responses": {
            "200": {"description": "Done", "content": _content(route.gives)},
            "default": {"description": "Not done", "content": _content(failure)},
        },
    }
    if route.takes:
        content = _content(FILE if route.takes == "file" else route.takes)
        operation["requestBody"] = {"required": route.needs_body, "content": content}
    return operation


def _parameters(route: Endpoint) -> list[dict[str, Any]]:
    in_path, in_query = re.findall(r"{(\w+)}", route.path), route.query.model_json_schema()["properties"]
    return [
        *({"name": name, "in": "path", "required": True, "schema": {"type": "string"}} for name in in_path),
        *({"name": name, "in": "query", "schema": schema} for name, schema in in_query.items()),
    ]


def _content(form: type[BaseModel] | str) -> dict[str, Any]:
    if isinstance(form, str):
        return {form: {"schema": {"type": "string"}}}
    return {JSON: {"schema": {"$ref": _SCHEMAS + form.__name__.removesuffix("View")}}}
