"""`pinchloop schema`: the JSON Schemas."""

import json
from typing import Annotated

import typer


def schema(
    name: Annotated[str, typer.Argument(metavar="NAME", help="positions, csi, result, command, reply, state or rig.")],
) -> None:
    """Print the JSON Schema of a message or of the rig file."""
    from pinchloop.controller.messages import schemas

    print(json.dumps(schemas.schema(name), indent=2))
