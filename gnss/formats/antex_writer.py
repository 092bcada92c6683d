"""Writing ANTEX 1.4 antenna calibrations that do not depend on azimuth."""

from collections.abc import Iterable, Iterator

import numpy as np

from gnss.files import PathLike
from gnss.formats.antex import Antenna
from gnss.formats.lines import calendar, labelled, second_of_minute, write_lines


def write_antex(
    path: PathLike, antennas: Iterable[tuple[str, Antenna]], model: str, comment: str
) -> None:
    """Write antennas, each with its satellite's name, or with "" if it is a receiver's type."""
    lines = [
        labelled(f"{1.4:8.1f}{'':12}M", "ANTEX VERSION / SYST"),
        labelled("A", "PCV TYPE / REFANT"),
        labelled(comment, "COMMENT"),
        labelled("", "END OF HEADER"),
    ]
    for satellite, antenna in antennas:
        lines += _antenna_lines(satellite, antenna, model)
    write_lines(path, lines)


def _antenna_lines(satellite: str, antenna: Antenna, model: str) -> Iterator[str]:
    first, second, *_, last = next(iter(antenna.patterns.values())).angles_deg
    yield labelled("", "START OF ANTENNA")
    yield labelled(f"{antenna.name:20}{satellite}", "TYPE / SERIAL NO")
    yield labelled(f"{0:46}", "METH / BY / # / DATE")
    yield labelled(f"{0:8.1f}", "DAZI")
    yield labelled(f"{first:8.1f}{last:6.1f}{second - first:6.1f}", "ZEN1 / ZEN2 / DZEN")
    yield labelled(f"{len(antenna.patterns):6}", "# OF FREQUENCIES")
    for end, seconds in zip(("FROM", "UNTIL"), antenna.valid_gps_seconds, strict=True):
        if np.isfinite(seconds):
            (time,) = calendar(seconds)
            date = "".join(f"{part:6}" for part in time.timetuple()[:5])
            yield labelled(f"{date}{second_of_minute(time):13.7f}", f"VALID {end}")
    yield labelled(model, "SINEX CODE")
    for frequency, pattern in antenna.patterns.items():
        yield labelled(f"   {frequency}", "START OF FREQUENCY")
        offsets = "".join(f"{1000 * metres:10.2f}" for metres in pattern.offset_m)
        yield labelled(offsets, "NORTH / EAST / UP")
        yield "   NOAZI" + "".join(f"{1000 * metres:8.2f}" for metres in pattern.variation_m[0])
        yield labelled(f"   {frequency}", "END OF FREQUENCY")
    yield labelled("", "END OF ANTENNA")
