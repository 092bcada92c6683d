"""Earth rotation parameters in the IGS format, version 2: the pole's coordinates."""

import re
from pathlib import Path

import numpy as np

from gnss.arrays import Array
from gnss.formats import fields

_RECORD = re.compile(r" *[4-9]\d{4}\.\d+ ")
_ARCSECONDS_A_UNIT = 1e-6


def read_pole(path: Path) -> Array:
    """Rows of modified Julian date, and the pole's x and y in arcseconds."""
    lines = [entry for entry in fields.numbered_lines(path) if _RECORD.match(entry[1])]
    if not lines:
        raise fields.nothing_in(path, "pole coordinates")
    return np.array(fields.parse_lines(path, lines, _pole, "Earth rotation record"))


def _pole(line: str) -> tuple[float, float, float]:
    # The fourth field shows that the third is whole.
    date, x, y, _ = line.split()[:4]
    return float(date), float(x) * _ARCSECONDS_A_UNIT, float(y) * _ARCSECONDS_A_UNIT
