"""Writing RINEX 3.04 meteorological files."""

import pandas as pd

from gnss.files import PathLike
from gnss.formats.lines import calendar, labelled, opening, write_lines
from gnss.meteo.moist_air import ZERO_CELSIUS_K
from gnss.timescales import seconds_since, utc_to_gps


def write_rinex_met(path: PathLike, weather: pd.DataFrame, comment: str) -> None:
    """Write one station's rows, which have the columns of `read_rinex_met` and no gaps."""
    station, height_m = weather[["station", "sensor_height_m"]].iloc[0]
    lines = [
        *opening(3.04, "METEOROLOGICAL DATA", "", comment),
        labelled(station, "MARKER NAME"),
        labelled("     3    PR    TD    HR", "# / TYPES OF OBSERV"),
        *(labelled(f"{0:53.1f}    {kind}", "SENSOR MOD/TYPE/ACC") for kind in ("PR", "TD", "HR")),
        labelled(f"{0:14.4f}" * 3 + f"{height_m:14.4f} PR", "SENSOR POS XYZ/H"),
        labelled("", "END OF HEADER"),
    ]
    for time, pressure, celsius, humidity in zip(
        calendar(seconds_since(utc_to_gps(weather["time"]))),
        weather["pressure_hpa"],
        weather["temperature_k"] - ZERO_CELSIUS_K,
        weather["relative_humidity_percent"],
        strict=True,
    ):
        lines.append(f" {time:%Y %m %d %H %M %S}{pressure:7.1f}{celsius:7.1f}{humidity:7.1f}")
    write_lines(path, lines)
