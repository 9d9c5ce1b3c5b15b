"""Every name that users may rely on. `python -m tests.surface.names` adds the new ones to released.txt."""

import dataclasses
import inspect
from collections import defaultdict
from importlib.metadata import distribution
from pathlib import Path

import click
from pydantic import BaseModel

import labqst
import labqst.client
import labqst.devices
from labqst.api.__main__ import schema
from labqst.cli import entry
from labqst_simulators.tables import Table

RELEASED = Path(__file__).with_name("released.txt")
# Gaining one of these breaks a caller, whereas gaining any other member does not.
DEMAND = "needs:"


def current():
    """From each thing, such as a command or a JSON object, to the set of its members."""
    names = defaultdict(set)
    for owner, members in (*_commands(entry.labqst, "labqst"), *_rest(), *_python(), *_bench_file()):
        names[owner].update(members)
    return dict(names)


def released():
    lines = (line.partition(" | ") for line in RELEASED.read_text(encoding="utf-8").splitlines())
    return {owner: set(members.split()) for owner, _, members in lines}


def breaks(old, new):
    """What would stop a program that was written for `old`."""
    for owner, members in old.items():
        if owner not in new:
            yield f"{owner} is gone"
            continue
        yield from (f"{owner} lost {name}" for name in members - new[owner] if not name.startswith(DEMAND))
        yield from (f"{owner} now {name}" for name in new[owner] - members if name.startswith(DEMAND))


def _commands(command, path):
    members = []
    for place, parameter in enumerate(p for p in command.params if isinstance(p, click.Argument)):
        members += [f"argument{place}", *[f"{DEMAND}argument{place}"] * parameter.required]
    for parameter in command.params:
        if isinstance(parameter, click.Option):
            flag = max(parameter.opts, key=len)
            members += [
                name + "=" * (not parameter.is_flag) for name in parameter.opts + parameter.secondary_opts
            ]
            members += [f"{DEMAND}{flag}"] * parameter.required
        else:
            flag = "argument"
        members += [f"{flag}={choice}" for choice in getattr(parameter.type, "choices", ())]
    yield f"command {path}", members
    for name, below in getattr(command, "commands", {}).items():
        yield from _commands(below, f"{path} {name}")


def _rest():
    document = schema()
    models, sent = document["components"]["schemas"], set()
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            members = []
            for parameter in operation.get("parameters", ()):
                name = f"{parameter['in']}.{parameter['name']}"
                members += [f"{name}:{kind}" for kind in _kinds(parameter["schema"])]
                members += [DEMAND + name] * parameter.get("required", False)
            for content in operation.get("requestBody", {}).get("content", {}).values():
                members += [f"body:{kind}" for kind in _kinds(content.get("schema", {}))]
                sent.update(_kinds(content.get("schema", {})))
            for status, response in operation["responses"].items():
                if status.startswith("2"):
                    contents = response.get("content", {}).values()
                    members += [
                        status,
                        *(f"{status}:{k}" for c in contents for k in _kinds(c.get("schema", {}))),
                    ]
            yield f"route {method.upper()} {path}", members
    for name, model in models.items():
        yield f"json {name}", _keys(model, sent=name in sent or name.endswith("Table") or name == "Bench")


def _keys(model, sent):
    keys = [f"{key}:{kind}" for key, value in model.get("properties", {}).items() for kind in _kinds(value)]
    demands = [DEMAND + key for key in model.get("required", ()) if sent]
    return [*keys, *demands, *model.get("enum", ())]


def _kinds(value):
    """The alternatives that a JSON value may be, one by one, so that adding another is no break."""
    if "$ref" in value:
        return [value["$ref"].rpartition("/")[2]]
    if alternatives := value.get("anyOf") or value.get("oneOf"):
        return [kind for alternative in alternatives for kind in _kinds(alternative)]
    if "enum" in value or "const" in value:
        return [repr(choice).replace(" ", "_") for choice in value.get("enum") or [value["const"]]]
    if isinstance(inner := value.get("items", value.get("additionalProperties")), dict):
        return [f"{value['type']}[{kind}]" for kind in _kinds(inner)]
    return [value.get("type", "any")]


def _python():
    for module in (labqst, labqst.client, labqst.devices):
        yield f"python {module.__name__}", module.__all__
        for name in module.__all__:
            if module is labqst or name not in labqst.__all__:
                yield from _object(getattr(module, name), f"python {module.__name__}.{name}")


def _object(thing, path):
    if not inspect.isclass(thing):
        yield path, _arguments(thing) if inspect.isfunction(thing) else []
        return
    ours = [base for base in thing.__mro__ if base.__module__.startswith("labqst")]
    members = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    members = {name for name in members if not name.startswith(("_", "model_"))}
    bases = [f"is:{base.__name__}" for base in thing.__mro__[1:] if issubclass(base, Exception)]
    yield path, [*members, *bases, *(DEMAND + name for name in getattr(thing, "__abstractmethods__", ()))]
    if dataclasses.is_dataclass(thing) or (not issubclass(thing, BaseModel) and "__init__" in vars(thing)):
        yield f"{path}()", _arguments(thing)
    for name in members:
        if inspect.isroutine(method := getattr(thing, name, None)):
            yield f"{path}.{name}", _arguments(method)


def _arguments(function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for place, parameter in enumerate(parameters):
        if parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            yield "**" if parameter.kind is parameter.VAR_KEYWORD else "*"
            continue
        yield parameter.name
        if parameter.kind is not parameter.KEYWORD_ONLY:
            yield f"{parameter.name}@{place}"
        if parameter.default is parameter.empty:
            yield DEMAND + parameter.name


def _bench_file():
    """The tables that the REST schema leaves open: each driver's keys, and the simulator's."""
    for point in distribution("labqst").entry_points:
        plugin = point.load()
        if point.group in ("labqst.mounts", "labqst.counters"):
            yield f"driver {point.group} {point.name}", _keys(plugin.Options.model_json_schema(), sent=True)
        else:
            yield f"entry {point.group}", [point.name]
    tables = Table.__subclasses__()
    for table in tables:
        tables += table.__subclasses__()
        if table.__module__.startswith("labqst_simulators"):
            yield f"simulation {table.__name__}", _keys(table.model_json_schema(), sent=True)


if __name__ == "__main__":
    names = current()
    if RELEASED.exists() and (broken := sorted(breaks(released(), names))):
        raise SystemExit("\n".join(["These would break released programs:", *broken]))
    lines = (" | ".join([owner, " ".join(sorted(names[owner]))]).rstrip(" |") for owner in sorted(names))
    RELEASED.write_text("\n".join(lines) + "\n", encoding="utf-8")
