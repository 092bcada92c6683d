"""RINEX clock files, versions 2 to 3.04: the satellites' clocks."""

import logging
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gnss.arrays import Array
from gnss.files import read_text
from gnss.formats import fields
from gnss.timescales import seconds_since

log = logging.getLogger(__name__)

_RECORD = re.compile(r"\nAS [^\n]*")
_WHOLE_RECORD = re.compile(r"\s*AS( +\S+){8} +\S+[ED][-+]\d\d", re.I)
_LAYOUT = [("name", "S4"), ("time", float, 6), ("clock_s", float)]


@dataclass(frozen=True)
class ClockTable:
    """Satellite clock offsets by (epoch, satellite); NaN where absent. ``gps_seconds`` rise."""

    gps_seconds: Array
    satellites: tuple[str, ...]
    clock_s: Array


def read_clocks(path: Path) -> ClockTable:
    """Read the satellite records of a clock file; those of receivers are passed over."""
    text = read_text(path)
    body = max(text.find("END OF HEADER"), 0)
    records = _RECORD.findall(text, body)
    if records and not _WHOLE_RECORD.match(records[-1]):
        log.warning("%s: the last record is cut off and left out", path)
        records.pop()
    if not records:
        raise fields.nothing_in(path, "satellite clocks")
    stated = re.search(r"^ *(\w+) +TIME SYSTEM ID", text[:body], re.M)
    try:
        table = _parse(records)
        changes = np.append(True, (np.diff(table["time"], axis=0) != 0).any(axis=1))
        times = [
            fields.calendar_time([*(f"{part:.0f}" for part in time[:5]), str(time[5])])
            for time in table["time"][changes].tolist()
        ]
        spelt, column = np.unique(table["name"], return_inverse=True)
        names = tuple(fields.satellite_name(name.decode()) for name in spelt)
    except fields.DAMAGED as error:
        bad = next((record for record in records if not _WHOLE_RECORD.match(record)), None)
        line = None if bad is None else text.count("\n", 0, text.index(bad)) + 2
        raise fields.damaged(path, line, "clock record") from error
    seconds = seconds_since(fields.to_gps(times, stated[1] if stated else "GPS", path))
    gps_seconds, row = np.unique(seconds, return_inverse=True)
    clock_s = np.full((len(gps_seconds), len(names)), np.nan)
    clock_s[row[np.cumsum(changes) - 1], column] = table["clock_s"]
    # Some producers carry over the bad-clock marker of SP3, 0.999999 s.
    clock_s[np.abs(clock_s) > 0.9] = np.nan
    return ClockTable(gps_seconds, names, clock_s)


def _parse(records: list[str]) -> Array:
    lines = "".join(records).replace("D", "E").split("\n")[1:]
    return np.loadtxt(lines, dtype=_LAYOUT, usecols=(1, 2, 3, 4, 5, 6, 7, 9), ndmin=1)
