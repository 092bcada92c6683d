"""`invert`: slant wet delays in, a humidity grid out."""

import json
import logging
import tempfile
from collections.abc import Iterator
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gnss.arrays import Array
from gnss.errors import InputError, name_some
from gnss.files import PathLike, Paths, prepare_folder
from gnss.geoid import Geoid, find_geoid
from gnss.meteo.soundings import read_soundings
from gnss.tables import write_table
from gnss.timescales import format_time
from tomo import humidity, points
from tomo.diagnostics import Diagnostics
from tomo.field import open_field
from tomo.formats.humidity import write_humidity
from tomo.formats.slants import read_slants
from tomo.formats.surface import read_surface
from tomo.formats.weather import read_weather
from tomo.grid import Grid, column_places, covers, pad, spacing_m
from tomo.grid_choice import choose_epochs, choose_grid, station_sites
from tomo.observations import Observations
from tomo.prior import make_prior
from tomo.screening import screen
from tomo.settings import InversionSettings, check_settings
from tomo.solvers.estimator import Estimator

log = logging.getLogger(__name__)


def invert(
    slants: Paths | pd.DataFrame,
    *,
    prior: Paths | None = None,
    sondes: Paths | None = None,
    surface: Paths | None = None,
    out: PathLike | None = None,
    **options: Any,
) -> xr.Dataset:
    """Invert slant wet delays for the humidity field above a network.

    Parameters
    ----------
    slants
        Slant tables (``slants.csv``, or a radiometer's ``wvr.csv``), folders of them, or one table
        in memory.
    prior
        Grids in the layout of ``humidity.nc``, ERA5 pressure levels, or WRF output.
    sondes
        Soundings. Without a ``prior`` their mean is the prior; those within the grid and the
        period are observations too. With neither, the prior is a profile scaled to the delays.
    surface
        Surface humidity, as RINEX meteorological files or CSV. It enters as observations.
    out
        Folder for ``humidity.nc`` and ``stations.csv``. Without it nothing is kept on disk.
    **options
        Fields of `InversionSettings`, such as ``method="lsq"`` or ``spacing_km=20``.

    Returns
    -------
    xarray.Dataset
        ``humidity.nc``, on (time, height, latitude, longitude).

    Raises
    ------
    InputError
        If an input or a setting cannot be used.
    """
    settings = check_settings(options)
    if out is None:
        with (
            tempfile.TemporaryDirectory() as folder,
            invert(
                slants, prior=prior, sondes=sondes, surface=surface, out=folder, **options
            ) as field,
        ):
            return field.load()

    folder, geoid = prepare_folder(out), find_geoid(settings.geoid)
    table = read_slants(slants, geoid, settings.elevation_cutoff_deg)
    grid = choose_grid(station_sites(table), settings)
    padded, inner = pad(grid)
    table = screen(_within(table, padded), robust=settings.robust)
    sites = station_sites(table)
    profiles = points.sounding_profiles(read_soundings(sondes), geoid, sites) if sondes else None
    observations = _gather(
        table[~table["gross"]], grid, padded, prior, profiles, surface, geoid, settings
    )
    estimator = Estimator(observations, settings)

    ground = humidity.ground_height_m(sites, grid)
    maps = {
        "ground_height": ground,
        "geoid_undulation": geoid.undulation_m(*column_places(grid)).reshape(ground.shape),
    }
    diagnostics = Diagnostics(observations.stations)
    fields = _fields(estimator, grid, inner, ground, diagnostics)
    attributes = _attributes(estimator, table, profiles, geoid)
    write_humidity(folder / "humidity.nc", grid, observations.epochs, maps, fields, attributes)
    stations = diagnostics.stations(
        sites, table, observations.stations[estimator.calibration.suspects]
    )
    write_table(stations, folder / "stations.csv")
    diagnostics.report(stations)
    return open_field(folder / "humidity.nc")


def _within(slants: pd.DataFrame, padded: Grid) -> pd.DataFrame:
    inside = covers(padded, slants["latitude_deg"], slants["longitude_deg"])
    if not inside.any():
        raise InputError(
            "no station lies within the bounds", cure="Give them as south, north, west, east."
        )
    if not inside.all():
        outside = sorted(slants["station"][~inside].unique())
        log.warning(
            "Left out %d stations far outside the grid: %s", len(outside), name_some(outside)
        )
    if slants["station"][inside].nunique() == 1:
        log.warning(
            "A single station tells the column above it and its tilt; the field's layering is the "
            "prior's."
        )
    return slants[inside]


def _gather(
    slants: pd.DataFrame,
    grid: Grid,
    padded: Grid,
    prior: Paths | None,
    profiles: pd.DataFrame | None,
    surface: Paths | None,
    geoid: Geoid,
    settings: InversionSettings,
) -> Observations:
    """Read the other inputs, and put everything on the padded grid and the epochs."""
    sites = station_sites(slants)
    epochs, step_s = choose_epochs(slants["time"].to_numpy(), settings.step_minutes)
    log.info(
        "%d slants of %d stations; %d fields every %g min from %s; %d × %d × %d %s, %.3g km apart",
        *(len(slants), len(sites), len(epochs), step_s / 60, format_time(epochs[0])),
        *(*grid.shape, grid.basis, spacing_m(grid) / 1000),
    )
    bounds = (*padded.latitude_deg[[0, -1]], *padded.longitude_deg[[0, -1]])
    weather = read_weather(prior, geoid, bounds) if prior else None
    sensors = points.surface_samples(read_surface(surface), geoid, sites) if surface else None
    background = make_prior(padded, epochs, slants, weather, profiles, sensors, geoid)
    direct = points.point_observations(profiles, sensors, padded, epochs, step_s)
    return Observations(slants, direct, padded, epochs, step_s, background)


def _fields(
    estimator: Estimator,
    grid: Grid,
    inner: tuple[slice, ...],
    ground_m: Array,
    diagnostics: Diagnostics,
) -> Iterator[dict[str, Array]]:
    """Each epoch's variables, without the padding."""
    observations = estimator.observations
    padded, epochs = observations.grid, observations.epochs
    wanted = np.arange(padded.size).reshape(padded.shape)[inner].ravel()
    for time, estimate in zip(epochs, estimator.estimates(wanted), strict=True):
        refractivity = humidity.without_negatives(
            estimate.refractivity_ppm.reshape(grid.shape), grid
        )
        temperature = observations.prior.temperature.at(time)[inner]
        pressure = observations.prior.pressure.at(time)[inner]
        measures = humidity.humidity_measures(refractivity, temperature, pressure, grid, ground_m)
        diagnostics.add(estimate, measures["relative_humidity"])
        yield measures | {
            "wet_refractivity": refractivity,
            "wet_refractivity_sigma": estimate.sigma_ppm.reshape(grid.shape),
            "wet_refractivity_prior": estimate.prior_ppm.reshape(grid.shape),
            "air_temperature": temperature,
            "air_pressure": pressure,
            "ray_count": estimate.ray_count.reshape(grid.shape),
            "ray_length": estimate.ray_length_m.reshape(grid.shape),
        }


def _attributes(
    estimator: Estimator, slants: pd.DataFrame, profiles: pd.DataFrame | None, geoid: Geoid
) -> dict[str, Any]:
    """What made the grid. The lists of inputs let a validation refuse to be circular."""
    launches = [] if profiles is None else profiles.groupby(["station", "time"]).groups
    prior, program = estimator.observations.prior, f"gnss-tomo {version('gnss-tomo')}"
    scales = {name: float(f"{value:.4g}") for name, value in estimator.calibration.scales.items()}
    return {
        "title": "Humidity from GNSS water-vapour tomography",
        "source": program,
        "history": f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} {program}: invert",
        "settings": estimator.settings.model_dump_json(),
        "scales": json.dumps(scales),
        "prior": prior.source,
        "temperature": prior.temperature_source,
        "geoid": geoid.name,
        "stations": json.dumps(sorted(slants["station"].unique())),
        "soundings": json.dumps([[name, f"{time:%Y-%m-%dT%H:%M:%SZ}"] for name, time in launches]),
        "radiometer_stations": json.dumps(sorted(slants["station"][slants["radiometer"]].unique())),
    }
