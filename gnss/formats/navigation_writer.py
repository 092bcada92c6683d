"""Writing RINEX 3.04 navigation messages."""

from collections.abc import Iterable, Sequence

from gnss.files import PathLike
from gnss.formats.lines import labelled, opening, write_lines
from gnss.formats.navigation import Message


def write_navigation(
    path: PathLike, records: Iterable[tuple[Message, Sequence[float]]], comment: str
) -> None:
    """Write messages, each with its clock's offset, drift and drift rate."""
    lines = [*opening(3.04, "N: GNSS NAV DATA", "M: MIXED", comment), labelled("", "END OF HEADER")]
    for (satellite, epoch, values), clock in records:
        lines.append(f"{satellite} {epoch:%Y %m %d %H %M %S}{_spelt(clock)}")
        lines += [f"    {_spelt(values[first : first + 4])}" for first in range(0, len(values), 4)]
    write_lines(path, lines)


def _spelt(values: Sequence[float]) -> str:
    return "".join(f"{value:19.12E}" for value in values)
