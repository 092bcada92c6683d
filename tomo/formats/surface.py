"""Surface humidity as input: a CSV table, or RINEX meteorological files of the stations."""

import logging

import pandas as pd

from gnss.errors import InputError, name_some
from gnss.files import Paths, as_paths, find_files, read_head
from gnss.formats.rinex_met import is_rinex_met, read_rinex_met
from gnss.tables import has_columns, read_table

log = logging.getLogger(__name__)

_REQUIRED = ("station", "time", "temperature_k")
_HUMIDITY = ("relative_humidity_percent", "dewpoint_k")
_OPTIONAL = (*_HUMIDITY, "latitude_deg", "longitude_deg", "height_m", "altitude_m")
_CURE = (
    "Give RINEX meteorological files, or CSV with station, time, temperature_k and "
    "relative_humidity_percent or dewpoint_k."
)


def read_surface(paths: Paths) -> pd.DataFrame:
    """All records, with NaN in the columns that a file does not have."""
    named, tables, others = as_paths(paths), [], []
    for path in find_files(named):
        if is_rinex_met(read_head(path)):
            tables.append(read_rinex_met(path))
        elif path in named or has_columns(path, _REQUIRED):
            tables.append(read_table(path, _REQUIRED, _OPTIONAL))
            if not any(name in tables[-1] for name in _HUMIDITY):
                raise InputError("the table has no humidity", path=path, cure=_CURE)
        else:
            others.append(path.name)
    if not tables:
        raise InputError("no surface weather was found", path=name_some(named), cure=_CURE)
    if others:
        log.info("Passed over %d files without surface weather: %s", len(others), name_some(others))
    return pd.concat(tables, ignore_index=True).reindex(columns=[*_REQUIRED, *_OPTIONAL])
