"""JSON Schemas of the files that people write, made from the models that check them, for an editor."""

from collections.abc import Callable, Mapping
from typing import Any, cast

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue, models_json_schema
from pydantic_core import core_schema

from ...config.budget.files import BudgetFile
from ...config.campaign import Campaign
from ...config.certificate.details import CertificateDetails
from ...config.comparison.file import ComparisonFile
from ...config.standards import KINDS
from ...config.standards_file import StandardsFile
from ...config.station import Station
from .plugins import Plugins

Schema = dict[str, Any]
FILES: Mapping[str, type[BaseModel]] = {
    "station": Station,
    "standards": StandardsFile,
    "campaign": Campaign,
    "budget": BudgetFile,
    "comparison": ComparisonFile,
    "details": CertificateDetails,
}
_QUANTITIES = ("1 V", "1 A", "1 kHz", "60 s", "90 Ω", "10 pF", "1013 hPa", "23 °C", "1 K", "1 µV/V", "1 m")
_DRAFT = "http://json-schema.org/draft-07/schema#"  # the latest that every editor knows


class _AsWritten(GenerateJsonSchema):
    """A model holds 1.4 where its file says "1.4 V". An editor needs the written form."""

    def function_before_schema(self, schema: core_schema.BeforeValidatorFunctionSchema) -> JsonSchemaValue:
        held, read = self.generate_inner(schema["schema"]), cast(Any, schema["function"]["function"])
        if held.get("type") == "number":
            examples = [each for each in _QUANTITIES if _takes(read, each)]
            written = ["string", "number"] if _takes(read, 1.0) else "string"
            return {"type": written, "examples": examples} if examples else {"type": written}
        if held.get("type") == "array":  # one item may stand for a list of it
            return {"anyOf": [held, held.get("items", {}), {"type": "string"}]}
        if "$ref" in held and _takes(read, "a name") and isinstance(read("a name"), dict):
            return {"anyOf": [held, {"type": "string"}]}  # a name may stand for the table
        return held

    def function_plain_schema(self, schema: core_schema.PlainValidatorFunctionSchema) -> JsonSchemaValue:
        return {}

    def nullable_schema(self, schema: core_schema.NullableSchema) -> JsonSchemaValue:
        return self.generate_inner(schema["schema"])  # TOML has no null: the key is left out

    def default_schema(self, schema: core_schema.WithDefaultSchema) -> JsonSchemaValue:
        written, default = self.generate_inner(schema["schema"]), schema.get("default")
        # A quantity's default is held without its unit, and an editor would fill that in.
        kinds: dict[object, str] = {bool: "boolean", int: "integer", float: "number", str: "string"}
        plain = type(default) in kinds and kinds[type(default)] == written.get("type")
        return {**written, "default": default} if plain and default != float("inf") else written

    def field_title_should_be_set(self, schema: object) -> bool:
        return False


def _takes(read: Callable[[object], object], written: object) -> bool:
    try:
        read(written)
    except (ValueError, TypeError):
        return False
    return True


def _choices(kind: str, plugins: Plugins) -> dict[str, tuple[str, Mapping[str, type[BaseModel]]]]:
    """The tables whose keys depend on one of them, as an instrument's do on its `model`."""
    if kind == "station":
        drivers = {model: plugins.driver(model).Settings for model in plugins.models()}
        return {"instruments": ("model", drivers), "standards": ("kind", KINDS)}
    if kind == "standards":
        return {"standards": ("kind", KINDS)}
    if kind == "campaign":
        return {
            "measure": ("sequence", {name: plugins.sequence(name).Settings for name in plugins.sequences()})
        }
    return {}


def _with_jobs(top: Schema, definitions: Schema, sequences: Mapping[str, Schema]) -> None:
    """Defaults or a matrix may give any key of a measure, so none is required of it."""
    own = {name: definitions[each["$ref"].rpartition("/")[2]] for name, each in sequences.items()}
    for each in own.values():
        each.pop("required", None)
    keys = own["acdc"]["properties"]
    arm = {"anyOf": [keys["test"], {"type": "string"}]}
    definitions[keys["test"]["$ref"].rpartition("/")[2]]["required"] = ["standard"]
    del keys["further_tests"]
    keys |= {side: {"anyOf": [arm, {"type": "array", "items": arm}]} for side in ("reference", "test")}
    keys |= {"range": {"type": "string"}, "levels": {"type": "array", "items": {"type": "string"}}}
    keys["matrix"] = {"anyOf": [{"type": "string"}, {"type": "array", "items": sequences["acdc"]}]}
    every: Schema = {}
    for key, form in (item for each in own.values() for item in each["properties"].items()):
        every.setdefault(key, {"anyOf": []})["anyOf"].append(form)
    entry = top["properties"]["measure"]["items"]
    del entry["required"]
    top["properties"]["defaults"] = {
        "type": "object",
        "properties": every | entry["properties"],
        "additionalProperties": False,
    }
    # A measure that names no sequence has that of the defaults.
    top["allOf"] = [
        {
            "if": {"properties": {"defaults": case["if"]}, "required": ["defaults"]},
            "then": {
                "properties": {"measure": {"items": {"anyOf": [{"required": ["sequence"]}, case["then"]]}}}
            },
        }
        for case in entry["allOf"]
    ]


def schema_of(kind: str, plugins: Plugins) -> Schema:
    """`kind` is one of FILES. The drivers and sequences of `plugins` are among the choices."""
    choices = _choices(kind, plugins)
    models = dict.fromkeys([FILES[kind], *(each for _, named in choices.values() for each in named.values())])
    found, whole = models_json_schema(
        [(model, "validation") for model in models],
        ref_template="#/definitions/{model}",
        schema_generator=_AsWritten,
    )
    references = {model: reference for (model, _), reference in found.items()}
    definitions = whole["$defs"]
    top: Schema = definitions.pop(references[FILES[kind]]["$ref"].rpartition("/")[2])
    if kind in ("station", "standards"):
        for name in ("ThermalConverter", "MeterStandard"):  # ranges, or a driver, may give the figures
            required = definitions[name].pop("required")
            definitions[name]["required"] = ["instrument"] * ("instrument" in required and kind == "station")
        definitions["ThermalConverter"]["anyOf"] = [
            {"required": ["ranges"]},
            {"required": ["rated", "output", "resistance"]},
        ]
    for table, (key, named) in choices.items():
        cases = [
            {"if": {"properties": {key: {"const": name}}, "required": [key]}, "then": references[model]}
            for name, model in named.items()
        ]
        entry = {"type": "object", "properties": {key: {"enum": list(named)}}, "allOf": cases}
        place: Schema = top["properties"][table]
        place["items" if place["type"] == "array" else "additionalProperties"] = entry | {"required": [key]}
    if kind == "station":  # an entry with no kind adds keys to a standard of the shared file
        del top["properties"]["standards"]["additionalProperties"]["required"]
        whole_entries = {"properties": {"standards": {"additionalProperties": {"required": ["kind"]}}}}
        top["anyOf"] = [{"required": ["standards_file"]}, whole_entries]
    if kind == "campaign":
        _with_jobs(
            top, definitions, {name: references[model] for name, model in choices["measure"][1].items()}
        )
    return {"$schema": _DRAFT, **top, "title": f"A Nullpoint {kind} file", "definitions": definitions}
