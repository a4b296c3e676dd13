"""Each topic's JSON Schema, in a form that both validators and Foxglove's family of viewers take.

Those viewers read `properties`, follow no reference, and refuse a whole channel if one field has no single type.
A draft 7 validator follows `$ref` and ignores all that stands beside it. So one document has an outline for the
first, and the exact schema for the second.
"""

from functools import cache
from typing import Any

from pinchloop.controller.recording.layout import TOPICS

_Node = dict[str, Any]


@cache
def schema(topic: str) -> _Node:
    whole = TOPICS[topic].json_schema(mode="serialization")
    definitions = whole.pop("$defs", {})
    whole["properties"]["t_s"] = {"type": "number", "description": "Seconds on the loop's clock."}
    exact = _inlined(whole, definitions)
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "$ref": "#/definitions/exact",
        **(_outline(exact) or {}),
        "definitions": {"exact": exact},
    }


def _inlined(node: Any, definitions: _Node) -> Any:
    if isinstance(node, list):
        return [_inlined(item, definitions) for item in node]
    if not isinstance(node, dict):
        return node
    node = dict(node)
    if "$ref" in node:
        node = definitions[node.pop("$ref").rpartition("/")[2]] | node
    return {key: _inlined(value, definitions) for key, value in node.items()}


def _outline(node: _Node) -> _Node | None:
    """A field as the first of its forms that a viewer can show. It can show no list of lists."""
    if forms := node.get("anyOf") or node.get("oneOf"):
        return next(filter(None, map(_outline, forms)), None)
    match node.get("type"):
        case "object":
            fields = {name: _outline(field) for name, field in node.get("properties", {}).items()}
            return {"type": "object", "properties": {name: field for name, field in fields.items() if field}}
        case "array":
            item = _outline(node.get("items", {}))
            return {"type": "array", "items": item} if item and item["type"] != "array" else None
        case "string" | "number" | "integer" | "boolean":
            return {"type": node["type"]}
    return None
