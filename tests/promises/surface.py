"""What callers can depend on, and whether a change takes any of it away."""

import inspect

import typer
from pydantic import BaseModel

import polyarm.client
from polyarm.api.config import ServerConfig
from polyarm.cli.main import app


def public_names():
    """Each name, and the facts about it that must stay true."""
    names = {
        f"POLYARM_{name.upper()}": str(value) for name, value in ServerConfig.model_construct()
    }
    for name, command in typer.main.get_command(app).commands.items():
        names[f"polyarm {name} requires"] = [p.name for p in command.params if p.required]
        for place, argument in enumerate(
            p for p in command.params if p.param_type_name == "argument"
        ):
            names[f"polyarm {name} argument {place}"] = argument.name
        for option in (p for p in command.params if p.param_type_name == "option"):
            names |= {f"polyarm {name} {flag}": str(option.default) for flag in option.opts}
    for name in polyarm.client.__all__:
        item = getattr(polyarm.client, name)
        if issubclass(item, BaseModel):
            names |= {f"{name}.{field}": "field" for field in item.model_fields}
        elif issubclass(item, Exception):
            names |= {f"{name} is a {base.__name__}": True for base in item.__mro__}
        else:
            for method, function in inspect.getmembers(item, inspect.isfunction):
                if method == "__init__" or not method.startswith("_"):
                    names |= _parameters(f"{name}.{method}", function)
    return names


def _parameters(name, function):
    parameters = list(inspect.signature(function).parameters.values())[1:]
    named = [p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    facts = {f"{name} requires": [p.name for p in named if p.default is p.empty]}
    for place, p in enumerate(parameters):
        where = place if p.kind is p.POSITIONAL_OR_KEYWORD else p.kind.description
        facts[f"{name}({p.name})"] = [where, None if p.default is p.empty else repr(p.default)]
    return facts


def name_breaks(old, new):
    return [
        name for name, facts in old.items() if name not in new or not _kept(name, facts, new[name])
    ]


def _kept(name, was, now):
    """What was required may become optional."""
    if name.endswith(" requires"):
        return set(now) <= set(was)
    if name.endswith(")") and was[1] is None:
        return now[0] == was[0]
    return now == was


def api_breaks(old, new):
    comparison = _Comparison(old, new)
    for path, methods in old["paths"].items():
        for method, before in methods.items():
            if after := new["paths"].get(path, {}).get(method):
                yield from comparison.operation(f"{method} {path}", before, after)
            else:
                yield f"{method} {path} is gone"


class _Comparison:
    def __init__(self, old, new):
        self.old, self.new = old, new

    def operation(self, where, before, after):
        yield from self.schema(f"{where} query", _query(before), _query(after), sent=True)
        parts = [("request", before.get("requestBody", {}), after.get("requestBody", {}))]
        parts += [
            (s, answer, after["responses"].get(s)) for s, answer in before["responses"].items()
        ]
        for part, was, now in parts:
            if now is None or not was.get("content", {}).keys() <= now.get("content", {}).keys():
                yield f"{where} {part} is gone"
                continue
            for media, content in was.get("content", {}).items():
                schemas = content.get("schema", {}), now["content"][media].get("schema", {})
                yield from self.schema(f"{where} {part}", *schemas, sent=part == "request")

    def schema(self, where, was, now, sent):
        """What is `sent` to the server may only widen. What comes back may only gain fields."""
        if sent and "default" in was and was["default"] != now.get("default"):
            yield f"{where} has another default"
        olds, news = _forms(self.old, was), _forms(self.new, now)
        for kind in olds.keys() - news.keys() if sent else news.keys() - olds.keys():
            yield f"{where} {'no longer takes' if sent else 'may now be'} {kind}"
        for kind in olds.keys() & news.keys():
            yield from self.form(where, olds[kind], news[kind], sent)

    def form(self, where, was, now, sent):
        required, still = set(was.get("required", [])), set(now.get("required", []))
        for name in still - required if sent else required - still:
            yield f"{where}/{name} is now {'required' if sent else 'optional'}"
        if sent:
            if "enum" in now and not set(was.get("enum", [None])) <= set(now["enum"]):
                yield f"{where} takes fewer values"
            for limit, value in now.items():
                sign = ("max" in limit.lower()) - ("min" in limit.lower())
                if sign and (limit not in was or sign * value < sign * was[limit]):
                    yield f"{where} has a tighter {limit}"
        for name, schema in was.get("properties", {}).items():
            if name in now.get("properties", {}):
                yield from self.schema(f"{where}/{name}", schema, now["properties"][name], sent)
            else:
                yield f"{where}/{name} is gone"
        if "items" in was:
            yield from self.schema(f"{where}/*", was["items"], now.get("items", {}), sent)


def _query(operation):
    parameters = operation.get("parameters", [])
    return {
        "properties": {p["name"]: p["schema"] for p in parameters},
        "required": [p["name"] for p in parameters if p["required"]],
    }


def _forms(document, schema):
    """The schema's alternatives, by JSON type."""
    if "$ref" in schema:
        return _forms(document, document["components"]["schemas"][schema["$ref"].split("/")[-1]])
    options = schema.get("anyOf") or schema.get("oneOf")
    if options is None:
        return {schema.get("type"): schema}
    return {kind: form for option in options for kind, form in _forms(document, option).items()}
