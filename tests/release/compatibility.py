"""Finds the changes to an OpenAPI document that would break a program written against the old."""

_LOWER_BOUNDS = ("minimum", "exclusiveMinimum", "minLength", "minItems", "minProperties")
_UPPER_BOUNDS = ("maximum", "exclusiveMaximum", "maxLength", "maxItems", "maxProperties")


def breaking_changes(old, new):
    comparison = _Comparison(old, new)
    for path, methods in old["paths"].items():
        for method, before in methods.items():
            where, after = f"{method} {path}", new["paths"].get(path, {}).get(method)
            if after is None:
                yield f"{where} is gone"
                continue
            yield from comparison.differences(_inputs(before), _inputs(after), where, sent=True)
            yield from comparison.differences(_outputs(before), _outputs(after), where, sent=False)


def _object(parts, required=()):
    return {"type": "object", "properties": parts, "required": list(required)}


def _contents(holder):
    return {kind: body.get("schema", {}) for kind, body in holder.get("content", {}).items()}


def _inputs(operation):
    parameters, body = operation.get("parameters", ()), operation.get("requestBody", {})
    parts = {parameter["name"]: parameter["schema"] for parameter in parameters}
    required = [p["name"] for p in (*parameters, {"name": "body", **body}) if p.get("required")]
    return _object({**parts, "body": _object(_contents(body))}, required)


def _outputs(operation):
    return _object({code: _object(_contents(one)) for code, one in operation["responses"].items()})


class _Comparison:
    def __init__(self, old, new):
        self._old, self._new = old["components"]["schemas"], new["components"]["schemas"]

    def differences(self, before, after, where, sent):
        """Callers may send all that they could, and still get all that they got."""
        olds, news = _alternatives(before, self._old), _alternatives(after, self._new)
        if not sent and _nullable(news) and not _nullable(olds):
            yield f"{where} may now be null"
        for old in olds:
            if sent or old.get("type") != "null":
                found = (list(self._between(old, new, where, sent)) for new in _like(old, news))
                yield from min(found, key=len, default=[f"{where} has changed its type"])

    def _between(self, old, new, where, sent):
        for name, part in old.get("properties", {}).items():
            if name not in new.get("properties", {}):
                yield f"{where}: {name} is gone"
            else:
                yield from self.differences(part, new["properties"][name], f"{where}: {name}", sent)
        for inner in ("items", "additionalProperties"):
            if isinstance(old.get(inner), dict) and isinstance(new.get(inner), dict):
                yield from self.differences(old[inner], new[inner], where, sent)
        required_before, required_now = (set(side.get("required", ())) for side in (old, new))
        if not sent:
            yield from (f"{where}: {name} may be absent" for name in required_before - required_now)
            return
        yield from (f"{where}: {name} is now required" for name in required_now - required_before)
        if "enum" in new and not set(old.get("enum", [None])) <= set(new["enum"]):
            yield f"{where} takes fewer values"
        for sign, bounds in ((1, _LOWER_BOUNDS), (-1, _UPPER_BOUNDS)):
            for bound in set(bounds) & set(new):
                if bound not in old or sign * new[bound] > sign * old[bound]:
                    yield f"{where} has a tighter {bound}"
        if new.get("pattern") not in (None, old.get("pattern")):
            yield f"{where} has another pattern"


def _alternatives(schema, components):
    if "$ref" in schema:
        return _alternatives(components[schema["$ref"].rpartition("/")[2]], components)
    choices = schema.get("anyOf") or schema.get("oneOf")
    if choices:
        return [plain for choice in choices for plain in _alternatives(choice, components)]
    return [{**schema, "enum": [schema["const"]]} if "const" in schema else schema]


def _nullable(alternatives):
    return any(schema.get("type") == "null" for schema in alternatives)


def _like(old, news):
    def kind(schema):
        return schema.get("type"), schema.get("properties", {}).get("type", {}).get("const")

    return [new for new in news if kind(new) == kind(old)]
