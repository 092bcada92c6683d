"""Writing RINEX 3.00 satellite clocks."""

from gnss.files import PathLike
from gnss.formats.lines import calendar, labelled, opening, second_of_minute, write_lines
from gnss.formats.rinex_clock import ClockTable

_SATELLITES_A_LINE = 15


def write_clocks(path: PathLike, table: ClockTable, comment: str) -> None:
    """Write a table that has no gaps."""
    names = table.satellites
    systems = {name[0] for name in names}
    lines = [
        *opening(3.0, "CLOCK DATA", "M" if len(systems) > 1 else systems.pop(), comment),
        labelled("   GPS", "TIME SYSTEM ID"),
        labelled("     1    AS", "# / TYPES OF DATA"),
        labelled("---", "ANALYSIS CENTER"),
        labelled(f"{len(names):6}", "# OF SOLN SATS"),
        *(
            labelled(" ".join(names[first : first + _SATELLITES_A_LINE]), "PRN LIST")
            for first in range(0, len(names), _SATELLITES_A_LINE)
        ),
        labelled("", "END OF HEADER"),
    ]
    for time, offsets in zip(calendar(table.gps_seconds), table.clock_s.tolist(), strict=True):
        epoch = f"{time:%Y %m %d %H %M}{second_of_minute(time):10.6f}"
        for name, offset in zip(names, offsets, strict=True):
            lines.append(f"AS {name}  {epoch}  1   {offset:19.12E}")
    write_lines(path, lines)
