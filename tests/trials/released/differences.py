"""Which differences from a release break a promise. Additions break none.

Each `in_` function takes the release's side as `then` and today's as `now`, and yields a line
for each broken promise.
"""

import math

import pytest

# A JSON schema's bounds, as the inclusive keyword, the exclusive one, and the sign of "tighter".
_BOUNDS = [
    ("minimum", "exclusiveMinimum", 1),
    ("maximum", "exclusiveMaximum", -1),
    *((f"min{size}", None, 1) for size in ("Length", "Items", "Properties")),
    *((f"max{size}", None, -1) for size in ("Length", "Items", "Properties")),
]
_OTHER_RULES = ("format", "pattern", "multipleOf", "uniqueItems", "propertyNames")


def assert_none(broken_promises):
    if lines := list(broken_promises):
        heading = f"Differences from the release: {len(lines)}"
        pytest.fail("\n  ".join([heading, *lines[:40]]), pytrace=False)


def in_answers(then, now, path=""):
    """Plain data is the same, but for rounding and for new keys."""
    if isinstance(then, dict) and isinstance(now, dict):
        for key in then:
            if key in now:
                yield from in_answers(then[key], now[key], f"{path}/{key}")
            else:
                yield f"{path}/{key} is gone"
    elif isinstance(then, list) and isinstance(now, list):
        if len(then) != len(now):
            yield f"{path} had {len(then)} items, and has {len(now)}"
            return
        for index, pair in enumerate(zip(then, now, strict=True)):
            yield from in_answers(*pair, f"{path}/{index}")
    elif isinstance(then, float) and isinstance(now, float):
        if not math.isclose(then, now, rel_tol=1e-6, abs_tol=1e-9):
            yield f"{path} was {then}, and is {now}"
    elif then != now:
        yield f"{path} was {then!r:.200}, and is {now!r:.500}"


def in_surface(then, now, path):
    """A tree from `programs/surface.py` keeps its nodes and their facts."""
    for fact in sorted(then.keys() - {"members"}):
        if not _fact_holds(fact, then[fact], now.get(fact)):
            yield f"{path}: {fact} was {then[fact]}, and is {now.get(fact)}"
    old, new = then.get("members", {}), now.get("members", {})
    for name in old:
        if name in new:
            yield from in_surface(old[name], new[name], f"{path} > {name}")
        else:
            yield f"{path} > {name} is gone"
    for name in new:
        if name not in old and new[name].get("required"):
            yield f"{path} > {name} is new, and required"


def _fact_holds(fact, then, now):
    match fact:
        case "required":
            return then or not now
        case "type" if then == "Path":  # an argument of plain text takes every path too
            return now in (then, None)
        case "bases":
            return set(then) <= set(now or [])
        case "choices":
            return now is None or (then is not None and set(then) <= set(now))
    return then == now


def in_config(then, now):
    """Today's JSON schema takes every value that the release's took, with the same defaults."""
    yield from _in_value(_inlined(then, then), _inlined(now, now), "config")


def _inlined(node, schema):
    """The node with each reference replaced by the section that it names."""
    if isinstance(node, list):
        return [_inlined(each, schema) for each in node]
    if not isinstance(node, dict):
        return node
    if "$ref" in node:
        node = schema["$defs"][node["$ref"].rpartition("/")[2]] | node
    return {key: _inlined(node[key], schema) for key in node if key not in ("$ref", "$defs")}


def _in_value(then, now, path):
    """Each form that a value could take, such as a number or a mapping, is still taken."""
    for old in _forms(then):
        types = {old.get("type"), None} | ({"number"} if old.get("type") == "integer" else set())
        candidates = [new for new in _forms(now) if new.get("type") in types]
        if candidates:
            yield from min((list(_in_form(old, new, path)) for new in candidates), key=len)
        else:
            yield f"{path} no longer takes the type {old.get('type')}"


def _forms(schema):
    if "anyOf" not in schema:
        return [schema]
    return [form for each in schema["anyOf"] for form in _forms(each)]


def _in_form(then, now, path):
    for bound in _BOUNDS:
        if _tightness(now, *bound) > _tightness(then, *bound):
            yield f"{path} has a narrower {bound[0]}"
    for rule in _OTHER_RULES:
        if rule in now and now[rule] != then.get(rule):
            yield f"{path} has a new {rule}: {now[rule]}"
    if not _fact_holds("choices", _choices(then), _choices(now)):
        yield f"{path} took {_choices(then) or 'any value'}, and takes {_choices(now)}"
    for inner in ("items", "additionalProperties"):
        if isinstance(now.get(inner), dict):
            yield from _in_value(then.get(inner) or {}, now[inner], f"{path}.*")
    places = zip(then.get("prefixItems", []), now.get("prefixItems", []), strict=False)
    for place, pair in enumerate(places):
        yield from _in_value(*pair, f"{path}.{place}")
    yield from _in_keys(then, now, path)


def _tightness(schema, inclusive, exclusive, sign):
    """A value that is larger for a bound that lets less through."""
    if exclusive in schema:
        return sign * schema[exclusive], True
    return sign * schema[inclusive] if inclusive in schema else -math.inf, False


def _choices(schema):
    return [schema["const"]] if "const" in schema else schema.get("enum")


def _in_keys(then, now, path):
    for key in now.get("required", []):
        if key not in then.get("required", []):
            yield f"{path}.{key} has become required"
    for key, old in then.get("properties", {}).items():
        new = now.get("properties", {}).get(key)
        if new is None:
            yield f"{path}.{key} is gone"
            continue
        if "default" in old and not _same_default(old, new):
            yield f"{path}.{key}: the default was {old['default']}, and is {new.get('default')}"
        yield from _in_value(old, new, f"{path}.{key}")


def _same_default(then, now):
    if "properties" in then:  # a section's default gains its new keys
        return not any(in_answers(then["default"], now.get("default")))
    return "default" in now and then["default"] == now["default"]
