"""Writing a folder of files as one output."""

import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gnss.files import _unwritable


@contextmanager
def atomic_folder(path: Path) -> Iterator[Path]:
    """A path to make a folder at, which replaces ``path`` only if the block succeeds."""
    staging = path.with_name(f".{uuid.uuid4().hex[:12]}.{path.name}")
    new, old = staging / "new", staging / "old"
    try:
        staging.mkdir()
        yield new
        if path.exists():
            path.rename(old)
        new.rename(path)
    except OSError as error:
        raise _unwritable(path, error) from error
    finally:
        if old.exists() and not path.exists():
            old.rename(path)
        shutil.rmtree(staging, ignore_errors=True)
