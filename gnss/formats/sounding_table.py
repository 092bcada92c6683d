"""Soundings in our own CSV layout.

Every sounding reader gives a row a level, in the file's order, with station, time, latitude_deg,
longitude_deg, pressure_hpa and temperature_k; altitude_m or geopotential_height_m; and dewpoint_k
or relative_humidity_percent.
"""

from pathlib import Path

import pandas as pd

from gnss.errors import InputError
from gnss.tables import has_columns, read_table

POSITION = ("latitude_deg", "longitude_deg")
_REQUIRED = ("station", "time", *POSITION, "pressure_hpa", "temperature_k")
_HEIGHTS = ("altitude_m", "geopotential_height_m")
_HUMIDITIES = ("dewpoint_k", "relative_humidity_percent")


def is_sounding_table(path: Path) -> bool:
    """Whether a file is a table that is meant to hold soundings, even if it lacks a column."""
    return has_columns(path, ["dewpoint_k"]) or any(
        has_columns(path, ["station", "temperature_k", height]) for height in _HEIGHTS
    )


def read_sounding_table(path: Path) -> pd.DataFrame:
    """The levels of all the file's soundings."""
    table = read_table(path, _REQUIRED, (*_HEIGHTS, *_HUMIDITIES), text=("station", *POSITION))
    for choice in (_HEIGHTS, _HUMIDITIES):
        if table.columns.intersection(choice).empty:
            raise InputError(
                f"the header lacks {choice[0]}", path=path, cure=f"Add it, or {choice[1]}."
            )
    return with_numeric_position(table)


def with_numeric_position(table: pd.DataFrame) -> pd.DataFrame:
    """Positions read as text, as numbers. Archives print asterisks for an unknown one: NaN."""
    spelt = {name: table[name].str.replace(",", ".").str.replace("−", "-") for name in POSITION}
    return table.assign(
        **{name: pd.to_numeric(text, errors="coerce").astype(float) for name, text in spelt.items()}
    )
