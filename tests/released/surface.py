"""What programs can rely on, as a flat set of facts. A release may add facts, and must keep all earlier ones.

`python -m tests.released.surface` prints them, to be kept beside a release's files.
"""

import dataclasses
import inspect
import typing

import typer

import pinchloop
from pinchloop.cli import app
from tests.support import cli_json

SCHEMAS = {"positions": "in", "csi": "in", "command": "in", "rig": "in", "state": "out", "reply": "out"}


def facts():
    found = {fact for name in pinchloop.__all__ for fact in _api(name, getattr(pinchloop, name))}
    found |= set(_command("pinchloop", typer.main.get_command(app)))
    for name, way in SCHEMAS.items():
        schema = cli_json("schema", name)
        found |= set(_fields(name, schema, schema.get("$defs", {}), way))
    return found


def _api(name, value):
    yield f"api {name}"
    if inspect.isfunction(value):
        yield from _parameters(name, value)
    elif inspect.isclass(value):
        if dataclasses.is_dataclass(value):
            yield from _parameters(name, value)
            yield from (f"api {name}.{field.name}" for field in dataclasses.fields(value))
        for base in value.__mro__[1:]:
            if base.__module__ == "builtins":
                yield f"api {name} is a {base.__name__}"
        ours = [base for base in value.__mro__ if base.__module__.startswith("pinchloop")]
        for member, part in {key: part for base in ours for key, part in vars(base).items()}.items():
            special = member in ("__enter__", "__exit__") or (member == "__init__" and name in ("Client", "Emulator"))
            if special or not member.startswith(("_", "model_")):
                yield from _api(f"{name}.{member}", getattr(part, "__func__", part))


def _parameters(name, function):
    parameters = inspect.signature(function).parameters.values()
    yield f"api {name} needs {[p.name for p in parameters if p.default is p.empty and 'VAR' not in p.kind.name]}"
    for index, p in enumerate(parameters):
        place = "by name" if p.kind is p.KEYWORD_ONLY else f"at {index}"
        yield f"api {name} takes {p.name} {place}" + ("" if p.default is p.empty else f", default {p.default!r}")


def _command(name, command):
    yield f"command {name}"
    arguments = [parameter for parameter in command.params if parameter.param_type_name == "argument"]
    for parameter in command.params:
        spellings = [f"argument {arguments.index(parameter)}"] if parameter in arguments else parameter.opts
        for spelling in spellings:
            yield f"command {name} {spelling}" + (" (switch)" if getattr(parameter, "is_flag", False) else "")
            if not parameter.required:
                yield f"command {name} {spelling} is optional"
            kind = typing.get_type_hints(command.callback).get(parameter.name)
            if typing.get_origin(kind) is typing.Literal:
                yield from (f"command {name} {spelling} takes {choice}" for choice in typing.get_args(kind))
    for word, subcommand in getattr(command, "commands", {}).items():
        yield from _command(f"{name} {word}", subcommand)


def _fields(path, node, definitions, way):
    """What comes in may not become required, and what goes out may not become optional."""
    node = definitions[node["$ref"].rpartition("/")[2]] | node if "$ref" in node else node
    for form in node.get("anyOf", ()):
        yield from _fields(path, form, definitions, way)
    if "type" in node:
        yield f"field {path} may be {node['type']}"
    yield from (f"field {path} may be {value!r}" for value in node.get("enum", ()))
    if "default" in node and not isinstance(node["default"], dict):
        yield f"field {path} defaults to {node['default']!r}"
    if "items" in node:
        yield from _fields(f"{path}[]", node["items"], definitions, way)
    for key, child in node.get("properties", {}).items():
        yield f"field {path}.{key}"
        if (key in node.get("required", ())) == (way == "out"):
            yield f"field {path}.{key} is {'always sent' if way == 'out' else 'optional'}"
        yield from _fields(f"{path}.{key}", child, definitions, way)


if __name__ == "__main__":
    print("\n".join(sorted(facts())))
