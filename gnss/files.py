"""Finding, unpacking and decoding input files, and writing outputs atomically."""

import bz2
import codecs
import gzip
import io
import logging
import lzma
import os
import uuid
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from gnss.errors import InputError, OutputError

log = logging.getLogger(__name__)

PathLike = str | os.PathLike[str]
Paths = PathLike | Iterable[PathLike]

MAXIMUM_BYTES = 4 * 2**30
HEAD_BYTES = 16384
_BLOCK_BYTES = 2**20
_DAMAGED = (OSError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def as_paths(paths: Paths) -> list[Path]:
    """One path or several, as a list."""
    if isinstance(paths, str | os.PathLike):
        return [Path(paths)]
    return [Path(path) for path in paths]


def find_files(paths: Paths) -> list[Path]:
    """The files named, and all but hidden ones below the folders named, each once."""
    found: dict[Path, Path] = {}
    for path in as_paths(paths):
        if path.is_dir():
            inside = [
                file
                for file in sorted(path.rglob("*"))
                if file.is_file()
                and not any(part.startswith(".") for part in file.relative_to(path).parts)
            ]
            if not inside:
                raise InputError("the folder holds no files", path=path, cure="Check the path.")
        elif path.exists():
            inside = [path]
        else:
            raise InputError("no such file or folder", path=path, cure="Check the path.")
        for file in inside:
            found.setdefault(file.resolve(), file)
    return list(found.values())


def read_bytes(path: Path) -> bytes:
    """A file's content, unpacked if it is gzip, bzip2, xz, Unix compress or a one-file zip.

    Of a packed file that is cut off, the part before the cut is returned with a warning.
    """
    content, whole = _unpack(path, MAXIMUM_BYTES + 1)
    if len(content) > MAXIMUM_BYTES:
        raise _too_large(path)
    if not content or content.isspace():
        problem = "the file is empty" if whole else "the packed file is cut off at its start"
        raise InputError(problem, path=path, cure="Fetch or write it again, or leave it out.")
    if not whole:
        log.warning("%s: the packed file is cut off; using the part before the cut", path)
    return content


def read_text(path: Path) -> str:
    """A text file's content, unpacked and decoded, with ``\\n`` as the only line end."""
    return decode(read_bytes(path))


def read_head(path: Path) -> bytes:
    """The first bytes of a file's unpacked content, to recognise its format by."""
    return _unpack(path, HEAD_BYTES)[0][:HEAD_BYTES]


def decode(content: bytes) -> str:
    """Text from bytes: by its byte-order mark, else UTF-8, else one character a byte.

    The last keeps the columns of fixed-width formats in place, whatever the code page.
    """
    encoding = _marked_encoding(content)
    if encoding:
        text = content.decode(encoding, errors="replace")
    else:
        try:
            text = codecs.getincrementaldecoder("utf-8")().decode(content)
        except UnicodeDecodeError:
            text = content.decode("latin-1")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


@contextmanager
def atomic_output(path: PathLike) -> Iterator[Path]:
    """A temporary path to write to, which replaces ``path`` only if the block succeeds."""
    path = Path(path)
    temporary = path.with_name(f".{uuid.uuid4().hex[:12]}.{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("rb+") as stream:
            os.fsync(stream.fileno())
        temporary.replace(path)
    except OSError as error:
        raise _unwritable(path, error) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def prepare_folder(folder: PathLike) -> Path:
    """Make an output folder, so that an unwritable one is refused before any long work."""
    folder = Path(folder)
    probe = folder / f".{uuid.uuid4().hex[:12]}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise _unwritable(folder, error) from error
    return folder


def _unwritable(path: Path, error: OSError) -> OutputError:
    return OutputError(
        f"cannot write here ({error.strerror or error})",
        path=path,
        cure="Free some space or choose another folder; earlier results are untouched.",
    )


def _too_large(path: Path) -> InputError:
    return InputError(
        f"the content is larger than {MAXIMUM_BYTES / 2**30:g} GiB",
        path=path,
        cure="Split it by day or by station.",
    )


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # UTF-16 with no mark shows as a zero in every other byte.
    start = content[:64]
    for encoding, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if len(start) >= 8 and not any(start[high::2]) and all(start[low::2]):
            return encoding
    return None


def _unpack(path: Path, limit: int) -> tuple[bytes, bool]:
    """About ``limit`` bytes of content at most, and whether no cut was met."""
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(
            f"cannot be read ({error.strerror})", path=path, cure="Check the path and its rights."
        ) from error
    sink = _Sink(limit)
    with file:
        if limit > MAXIMUM_BYTES and path.stat().st_size > MAXIMUM_BYTES:
            raise _too_large(path)
        try:
            _copy_unpacked(path, file, sink)
        except _Full:
            pass
        except EOFError:
            return sink.getvalue(), False
        except InputError:
            raise
        except _DAMAGED as error:
            raise InputError(
                f"cannot be unpacked ({error})", path=path, cure="Fetch it again."
            ) from error
    return sink.getvalue(), True


class _Full(Exception):
    """Enough has been unpacked."""


class _Sink(io.BytesIO):
    """A buffer that stops its writer at a limit, so that no small file can fill the memory."""

    def __init__(self, limit: int) -> None:
        super().__init__()
        self.limit = limit

    def write(self, block: Any) -> int:
        if self.tell() >= self.limit:
            raise _Full
        return super().write(block)


def _copy_unpacked(path: Path, file: io.BufferedReader, sink: _Sink) -> None:
    magic = file.peek(6)
    stream: Any = file
    if magic.startswith(b"\x1f\x9d"):
        import ncompress

        # Its callbacks cannot be interrupted safely, and the format packs too weakly to need it.
        sink.write(ncompress.decompress(file.read()))
        return
    if magic.startswith(b"\x1f\x8b"):
        stream = gzip.GzipFile(fileobj=file)
    elif magic.startswith(b"BZh"):
        stream = bz2.BZ2File(file)
    elif magic.startswith(b"\xfd7zXZ"):
        stream = lzma.LZMAFile(file)  # noqa: SIM115
    elif magic.startswith(b"PK\x03\x04"):
        archive = zipfile.ZipFile(file)
        members = [
            member
            for member in archive.infolist()
            if not member.is_dir() and not member.filename.startswith("__MACOSX")
        ]
        if len(members) != 1:
            raise InputError(
                f"the zip archive holds {len(members)} files",
                path=path,
                cure="Unpack it and give the folder; save a spreadsheet as CSV.",
            )
        stream = archive.open(members[0])
    while block := stream.read1(min(_BLOCK_BYTES, sink.limit)):
        sink.write(block)
