"""The public interface of the survpipe that is installed, as plain values. It uses public names alone."""

import inspect
import json
from pathlib import Path

import click
import yaml

import survpipe
from survpipe.pipeline.cli import main
from tests.support import TESTS

EVERY_METHOD = Path(__file__).with_name("every_method.yaml")
# What results keep for their own use, and the manual does not name.
WORKING_STATE = {"curves", "fits", "limits", "readers", "scales", "score", "set_tables"}


def datasets():
    """Each dataset of EVERY_METHOD: its name, its file, its other keys and its analyses."""
    for name, keys in yaml.safe_load(EVERY_METHOD.read_text())["datasets"].items():
        entries, file = keys.pop("analyses"), TESTS / "data" / Path(keys.pop("file")).name
        yield name, file, keys, entries


def analyses():
    """Each analysis by its folder: the data, the method's name and its options."""
    found = {}
    for name, file, keys, entries in datasets():
        data = survpipe.load(file, **keys)
        for analysis, options in entries.items():
            if "model" in options:
                _, method, its_options = found[f"{name}/{options['model']}"]
                options["model"] = getattr(survpipe, method)(data, **its_options)
            found[f"{name}/{analysis}"] = (data, options.pop("method"), options)
    return found.items()


def interface(schema_file):
    """Every line is one thing that a program or a config can rely on."""
    lines = [f"survpipe.{name}" for name in survpipe.__all__]
    for name in survpipe.__all__:
        if name != "InputError" and callable(value := getattr(survpipe, name)):
            lines += _arguments(name, value)
    objects = {"Distribution": survpipe.distribution("exponential", rate=1)}
    objects["Mixed"] = survpipe.mixed_distribution({1.0: 0.5}, objects["Distribution"])
    for folder, (data, method, options) in analyses():
        objects["Observations"] = data
        objects[folder] = getattr(survpipe, method)(data, **options)
    for name, value in objects.items():
        lines += _members(name, value)
    for name, command in main.commands.items():
        lines += _flags(name, command)
    schema = json.loads(schema_file.read_text())
    return sorted({*lines, *_keys("config", schema, schema["$defs"], ())})


def _arguments(name, function):
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            continue
        yield f"{name}({parameter.name})"
        if parameter.kind is not parameter.KEYWORD_ONLY:
            yield f"{name}({parameter.name}) is argument {position + 1}"
        if parameter.default is not parameter.empty:
            yield f"{name}({parameter.name}) is optional"
            if isinstance(parameter.default, str | float | int | tuple):
                yield f"{name}({parameter.name}) = {parameter.default!r}"


def _members(name, value):
    for member in dir(value):
        if not member.startswith("_") and member not in WORKING_STATE:
            yield f"{name}.{member}"
            if inspect.isfunction(inspect.getattr_static(value, member)):
                yield from _arguments(f"{name}.{member}", getattr(value, member))


def _flags(name, command):
    arguments = [parameter for parameter in command.params if isinstance(parameter, click.Argument)]
    yield from (f"survpipe {name}: argument {i + 1} is {each.name}" for i, each in enumerate(arguments))
    yield from (f"survpipe {name} {flag}" for each in command.params for flag in each.opts if flag[0] == "-")


def _keys(path, schema, definitions, seen):
    if "$ref" in schema and (name := schema["$ref"].rpartition("/")[2]) not in seen:
        yield from _keys(path, definitions[name], definitions, (*seen, name))
    yield from (f"{path} may be {value!r}" for value in schema.get("enum", ()))
    for key, inner in schema.get("properties", {}).items():
        yield f"{path}.{key}"
        yield from _keys(f"{path}.{key}", inner, definitions, seen)
    within = [schema.get(key) for key in ("items", "additionalProperties")]
    within += schema.get("patternProperties", {}).values()
    for inner in within:
        if isinstance(inner, dict):
            yield from _keys(f"{path}.*", inner, definitions, seen)
    for inner in (*schema.get("anyOf", ()), *schema.get("oneOf", ()), *schema.get("allOf", ())):
        yield from _keys(path, inner, definitions, seen)
