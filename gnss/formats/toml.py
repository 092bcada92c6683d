"""TOML files as editors on any system save them."""

import tomllib
from pathlib import Path
from typing import Any

from gnss.code_pages import restore_names
from gnss.errors import InputError
from gnss.files import decode, is_unicode, read_bytes


def read_toml(path: Path) -> dict[str, Any]:
    """A file's tables and values."""
    content = read_bytes(path)
    try:
        tables = tomllib.loads(decode(content))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        escaped = "'\\'" in str(error) or "hex value" in str(error)
        cure = "Write a path with / or in single quotes." if escaped else "Mend it."
        raise InputError(f"this is not TOML ({error})", path=path, cure=cure) from error
    return tables if is_unicode(content) else dict(_restored(tables, path))


def _restored(value: Any, path: Path) -> Any:
    if isinstance(value, dict):
        return {key: _restored(item, path) for key, item in value.items()}
    if isinstance(value, list):
        return [_restored(item, path) for item in value]
    return restore_names([value], path)[0] if isinstance(value, str) else value
