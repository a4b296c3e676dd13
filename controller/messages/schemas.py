"""JSON Schemas of the messages and the rig file, generated from the models that check and build them."""

from typing import Any

from pydantic import TypeAdapter
from pydantic.json_schema import GenerateJsonSchema

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.inputs.errors import InputError, printable
from pinchloop.controller.messages.incoming import Command, CsiMessage, Positions, Result
from pinchloop.controller.messages.state import Reply, State

MODELS: dict[str, type] = {
    "positions": Positions,
    "csi": CsiMessage,
    "result": Result,
    "command": Command,
    "reply": Reply,
    "state": State,
    "rig": Rig,
}


class _WithoutFieldTitles(GenerateJsonSchema):
    """A field's title would only misspell its key: "Sigma M"."""

    def field_title_should_be_set(self, schema: object) -> bool:
        return False


def schema(name: str) -> dict[str, Any]:
    if name not in MODELS:
        raise InputError(f'There is no schema "{printable(name)}". Choose from {", ".join(MODELS)}.')
    body = TypeAdapter[Any](MODELS[name]).json_schema(schema_generator=_WithoutFieldTitles)
    if name == "rig":
        body["description"] = "A rig file. Every key is optional."  # the class's own is about Python
    return {"$schema": GenerateJsonSchema.schema_dialect, **body, "title": f"pinchloop {name}"}
