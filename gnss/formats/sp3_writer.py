"""Writing SP3-d orbits and clocks."""

from collections.abc import Iterator

import numpy as np

from gnss.files import PathLike
from gnss.formats.lines import calendar, second_of_minute, write_lines
from gnss.formats.sp3 import Sp3
from gnss.timescales import GPS_EPOCH, SECONDS_PER_WEEK, duration, modified_julian_date

_SATELLITES_A_LINE = 17
_FEWEST_SATELLITE_LINES = 5
# The header's accuracies are 2 to this power, in millimetres.
_ACCURACY_EXPONENT = 4


def write_sp3(path: PathLike, table: Sp3, frame: str, antenna_model: str, comment: str) -> None:
    """Write a table of evenly spaced epochs that has no gaps, predictions or manoeuvres."""
    epochs = [
        f"{time.year} {time.month:2} {time.day:2} {time.hour:2} {time.minute:2} "
        f"{second_of_minute(time):11.8f}"
        for time in calendar(table.gps_seconds)
    ]
    lines = [f"#dP{epochs[0]} {len(epochs):7} ORBIT {frame:5} FIT  ---", *_header_lines(table)]
    lines += [f"/* {comment}", f"/* PCV:{antenna_model}", "/* ", "/* "]
    states = np.dstack([table.position_m / 1000, table.clock_s * 1e6]).tolist()
    for epoch, row in zip(epochs, states, strict=True):
        lines.append(f"*  {epoch}")
        for name, (x, y, z, clock) in zip(table.satellites, row, strict=True):
            lines.append(f"P{name}{x:14.6f}{y:14.6f}{z:14.6f}{clock:14.6f}")
    write_lines(path, [*lines, "EOF"])


def _header_lines(table: Sp3) -> Iterator[str]:
    first, second = table.gps_seconds[:2]
    week, of_week = divmod(first, SECONDS_PER_WEEK)
    day, of_day = divmod(modified_julian_date(GPS_EPOCH + duration(first)), 1)
    yield f"## {week:4.0f} {of_week:15.8f} {second - first:14.8f} {day:5.0f} {of_day:15.13f}"

    count = len(table.satellites)
    room = max(count, _FEWEST_SATELLITE_LINES * _SATELLITES_A_LINE)
    accuracies = (f"{_ACCURACY_EXPONENT:3}",) * count
    for opening, mark, cells in (
        (f"+  {count:3}", "+", table.satellites),
        ("++", "++", accuracies),
    ):
        for start in range(0, room, _SATELLITES_A_LINE):
            listed = cells[start : start + _SATELLITES_A_LINE]
            padding = "  0" * (_SATELLITES_A_LINE - len(listed))
            yield f"{mark if start else opening:9}{''.join(listed)}{padding}"

    systems = {name[0] for name in table.satellites}
    for kind, scale in (("M" if len(systems) > 1 else systems.pop(), "GPS"), ("cc", "ccc")):
        yield f"%c {kind:2} cc {scale} ccc" + " cccc" * 4 + " ccccc" * 4
    yield from [f"%f {0:10.7f} {0:12.9f} {0:14.11f} {0:18.15f}"] * 2
    yield from ["%i" + f"{0:5}" * 4 + f"{0:7}" * 4 + f"{0:10}"] * 2
