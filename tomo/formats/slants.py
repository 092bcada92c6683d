"""Slant tables as input: ``slants.csv`` of any origin, and a radiometer's ``wvr.csv``."""

import logging
from pathlib import Path

import numpy as np
import pandas as pd

from gnss.errors import InputError, name_some
from gnss.files import Paths, as_paths, find_files
from gnss.geoid import Geoid
from gnss.tables import has_columns, read_table

log = logging.getLogger(__name__)

REQUIRED = (
    "time",
    "station",
    "latitude_deg",
    "longitude_deg",
    "azimuth_deg",
    "elevation_deg",
    "swd_m",
    "sigma_m",
)
ERROR_MODEL = ("zenith_sigma_m", "hydrostatic_sigma_m", "gradient_sigma_m", "independent_sigma_m")
_OPTIONAL = ("satellite", "height_m", "altitude_m", "swv_kg_m2", "flag", *ERROR_MODEL)
# The wettest air on Earth gives about 0.45 m at the zenith.
_LARGEST_ZENITH_WET_DELAY_M = 0.7
_MOST_NEGATIVE_ZENITH_WET_DELAY_M = -0.15
_TOTAL_DELAY_M = (1.2, 2.9)
# Pointings this close count as one direction.
_POINTING_BIN_DEG = 10


def read_slants(
    source: Paths | pd.DataFrame, geoid: Geoid, elevation_cutoff_deg: float
) -> pd.DataFrame:
    """The usable rows of all tables, with ``height_m``, ``satellite`` and ``radiometer``."""
    if isinstance(source, pd.DataFrame):
        tables = {"the slant table": _from_memory(source)}
    else:
        tables = {str(path): read_table(path, REQUIRED, _OPTIONAL) for path in _slant_files(source)}
    complete = [_complete(table, name, geoid) for name, table in tables.items()]
    slants = pd.concat(complete, ignore_index=True)
    for name in ("station", "satellite"):
        slants[name] = slants[name].astype("category")
    slants = _usable(slants, elevation_cutoff_deg, name_some(tables, 3))
    _check_places(slants)
    return slants.reset_index(drop=True)


def _slant_files(source: Paths) -> list[Path]:
    named = as_paths(source)
    files = find_files(named)
    wanted = [file for file in files if file in named or has_columns(file, REQUIRED)]
    if not wanted:
        raise InputError(
            "no slant table was found",
            path=name_some(named) or None,
            cure="Give the slants.csv that `tomo slants` wrote.",
        )
    if others := [file.name for file in files if file not in wanted]:
        log.info("Passed over %d files without slants: %s", len(others), name_some(others))
    return wanted


def _from_memory(table: pd.DataFrame) -> pd.DataFrame:
    if missing := [name for name in REQUIRED if name not in table]:
        raise InputError(f"the slant table lacks {name_some(missing)}", cure="Add these columns.")
    table = table[[name for name in (*REQUIRED, *_OPTIONAL) if name in table]]
    times = pd.to_datetime(table["time"], utc=True, format="ISO8601").dt.tz_localize(None)
    table = table.assign(time=times.dt.as_unit("ns"), station=table["station"].astype(str))
    return table.reset_index(drop=True)


def _complete(table: pd.DataFrame, name: str, geoid: Geoid) -> pd.DataFrame:
    """One file's rows with every column, once its units are known to be metres."""
    if "height_m" not in table and "altitude_m" not in table:
        raise InputError(
            "the table has neither height_m nor altitude_m",
            path=name,
            cure="Add the stations' heights above the ellipsoid as height_m.",
        )
    radiometer = "satellite" not in table and "flag" in table
    if "satellite" not in table:
        bins = (table[["azimuth_deg", "elevation_deg"]] / _POINTING_BIN_DEG).round()
        table = table.assign(
            satellite=(bins["azimuth_deg"] * 100 + bins["elevation_deg"]).astype(str)
        )
    table = table.reindex(columns=[*REQUIRED, *_OPTIONAL]).assign(radiometer=radiometer)
    table["satellite"] = table["satellite"].fillna("").astype(str)
    sea = table["height_m"].isna() & table["altitude_m"].notna()
    if sea.any():
        undulation = geoid.undulation_m(table["latitude_deg"][sea], table["longitude_deg"][sea])
        table.loc[sea, "height_m"] = table["altitude_m"][sea] + undulation
    _check_units(table, name)
    return table.drop(columns="altitude_m")


def _check_units(table: pd.DataFrame, name: str) -> None:
    good = table[table["flag"].fillna(0) == 0]
    sine = np.sin(np.radians(good["elevation_deg"]))
    delay, sigma = (good["swd_m"] * sine).median(), (good["sigma_m"] * sine).median()
    if len(good) > 10 and good["elevation_deg"].max() < 1.58 and good["azimuth_deg"].max() < 6.3:
        problem, cure = "the angles look like radians", "Name them azimuth_rad and elevation_rad."
    elif _TOTAL_DELAY_M[0] < delay < _TOTAL_DELAY_M[1]:
        problem = f"swd_m is {delay:.2f} m at the zenith, which looks like a total delay"
        cure = "Subtract the hydrostatic delay, as `tomo slants` does."
    elif delay > _LARGEST_ZENITH_WET_DELAY_M:
        problem = f"swd_m is {delay:.3g} at the zenith, too much for metres"
        cure = "If these are millimetres, name the columns swd_mm and sigma_mm."
    elif sigma > _LARGEST_ZENITH_WET_DELAY_M / 3:
        problem = f"sigma_m is {sigma:.3g} at the zenith, too much for metres"
        cure = "If these are millimetres, name the column sigma_mm."
    else:
        return
    raise InputError(problem, path=name, cure=cure)


def _usable(slants: pd.DataFrame, elevation_cutoff_deg: float, name: str) -> pd.DataFrame:
    at_zenith = slants["swd_m"] * np.sin(np.radians(slants["elevation_deg"]))
    placed = slants["latitude_deg"].between(-90, 90) & slants["longitude_deg"].between(-360, 360)
    placed &= slants["height_m"].between(-500, 9000)
    measured = np.isfinite(slants[["azimuth_deg", "elevation_deg", "swd_m", "sigma_m"]]).all(axis=1)
    faults = {
        "flagged": slants["flag"].fillna(0) != 0,
        "without valid coordinates": ~placed,
        "with a missing value": ~measured | slants["time"].isna() | (slants["station"] == ""),
        f"below {elevation_cutoff_deg:g}° or above 90°": ~slants["elevation_deg"].between(
            elevation_cutoff_deg, 90
        ),
        "without a positive sigma": slants["sigma_m"] <= 0,
        "with an impossible delay": ~at_zenith.between(
            _MOST_NEGATIVE_ZENITH_WET_DELAY_M, _LARGEST_ZENITH_WET_DELAY_M
        ),
    }
    kept, reasons = pd.Series(True, index=slants.index), []
    for reason in (*faults, "given twice"):
        if reason in faults:
            fault = faults[reason] & kept
        else:
            repeated = slants[kept].duplicated(["time", "station", "satellite"])
            fault = repeated.reindex(slants.index, fill_value=False)
        if fault.any():
            stations = name_some(sorted(slants["station"][fault].unique()), 5)
            reasons.append(f"{fault.sum()} slants {reason} ({stations})")
            kept &= ~fault
    if not kept.any():
        raise InputError(
            f"no slant is usable: {'; '.join(reasons) or 'there are none'}",
            path=name,
            cure="Correct the table.",
        )
    for reason in reasons:
        log.warning("Left out %s", reason)
    return slants[kept].drop(columns="flag")


def _check_places(slants: pd.DataFrame) -> None:
    """Two sites under one name would share a bias and be fitted by one sky."""
    latitude = slants.groupby("station", observed=True)["latitude_deg"]
    moved = latitude.max() - latitude.min() > 0.01
    if moved.any():
        raise InputError(
            f"the coordinates of {name_some(moved.index[moved])} change by over a kilometre",
            cure="Give each site a name of its own.",
        )
