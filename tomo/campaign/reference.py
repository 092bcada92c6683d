"""The page docs/configuration.md, from the schema: ``python -m tomo.campaign.reference``."""

import json
from typing import Any

from pydantic import BaseModel

from tomo.campaign.schema import SECTIONS, Campaign

_HEAD = """# Configuration

The keys of a [campaign file](campaign.md), which is TOML. A path is a file, a folder or a pattern
such as `"rinex/*.crx.gz"`, and counts from the campaign file's folder; give one or a list. A key
without a default is chosen from the data, unless it is marked as required. The keys of
`[inversion]` are also the options of `tomo.invert`.

This page is made from the schema by `python -m tomo.campaign.reference > docs/configuration.md`.
"""
_NOUNS = {"string": "text", "boolean": "true or false", "date-time": "time", "object": "table"}


def configuration_reference() -> str:
    """The whole page, as Markdown."""
    parts = [_HEAD, _table("Top level", Campaign)]
    for name, model in SECTIONS.items():
        parts.append(_table("`[[export]]`" if name == "export" else f"`[{name}]`", model))
    return "\n".join(parts)


def _table(title: str, model: type[BaseModel]) -> str:
    lines = [f"## {title}", "", str(model.__doc__), ""]
    lines += ["| key | value | default | meaning |", "| --- | --- | --- | --- |"]
    schemas = model.model_json_schema()["properties"]
    for name, field in model.model_fields.items():
        if field.description:
            default = "" if field.default in (None, "", [], {}) else f"`{_spelt(field.default)}`"
            default = "required" if field.is_required() else default
            lines.append(f"| `{name}` | {_kind(schemas[name])} | {default} | {field.description} |")
    return "\n".join(lines) + "\n"


def _spelt(value: Any) -> str:
    return json.dumps(value, default=str)


def _kind(schema: dict[str, Any]) -> str:
    if "anyOf" in schema:
        return " or ".join(_kind(one) for one in schema["anyOf"] if one.get("type") != "null")
    if "enum" in schema:
        return ", ".join(f"`{_spelt(value)}`" for value in schema["enum"])
    if "prefixItems" in schema:
        return f"{len(schema['prefixItems'])} numbers"
    if schema["type"] == "array":
        kind = _kind(schema["items"])
        return "paths" if kind == "path" else f"list of {kind}s"
    noun = schema.get("format", schema["type"])
    return str(_NOUNS.get(noun, noun))


if __name__ == "__main__":
    print(configuration_reference(), end="")
