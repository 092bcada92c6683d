"""Reading the files of one kind out of what the user named."""

import logging
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

from gnss.errors import InputError, name_some
from gnss.files import find_files, read_head
from gnss.progress import track

Content = TypeVar("Content")
log = logging.getLogger(__name__)


def read_recognised(
    named: list[Path], read: Callable[[Path, bytes], Content | None], *, kind: str, cure: str
) -> Iterator[tuple[Path, Content]]:
    """Each file with what ``read`` makes of it and its first bytes: None if it is no ``kind``.

    Such a file is an error if it was named itself, and is passed over if it lay in a folder.
    """
    files, unrelated = find_files(named), []
    for path in track(files, f"Reading {kind}s"):
        try:
            head = read_head(path)
        except InputError as error:
            if path in named:
                raise
            log.warning("%s", error)
            unrelated.append(path.name)
            continue
        content = read(path, head)
        if content is not None:
            yield path, content
        elif path in named:
            problem = f"this is no {kind}" if head.strip() else "the file is empty"
            raise InputError(problem, path=path, cure=cure)
        else:
            unrelated.append(path.name)
    if len(unrelated) == len(files):
        raise InputError(f"no {kind} was found", path=name_some(named) or None, cure=cure)
    if unrelated:
        log.info(
            "Passed over %d files that are no %s: %s", len(unrelated), kind, name_some(unrelated)
        )
