"""From RINEX files to zenith and slant delays by precise point positioning."""

import logging
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import pandas as pd

from gnss.atmosphere import report_sources
from gnss.corrections import CORRECTIONS
from gnss.delay_tables import slant_table, zenith_table
from gnss.errors import InputError, name_some
from gnss.files import PathLike, Paths, prepare_folder
from gnss.observations.arcs import DEFAULT_CUTOFF_DEG
from gnss.observations.range_products import RangeProducts
from gnss.observations.signals import SYSTEMS
from gnss.observations.stations import find_stations, read_station
from gnss.ppp.outputs import PppResult, write_result
from gnss.ppp.quality import report_quality
from gnss.ppp.station import Settings, StationSolution, join_solutions, solve_station
from gnss.products import Products
from gnss.progress import track
from gnss.residuals import ResidualChoice, apply_residuals, choose_residuals

log = logging.getLogger(__name__)

_CUTOFF_LIMITS_DEG = (3.0, 40.0)
_INTERVAL_LIMITS_S = (1.0, 900.0)


def solve_ppp(
    rinex: Paths,
    products: Paths,
    *,
    out: PathLike | None = None,
    systems: str = "GREC",
    cutoff_deg: float = DEFAULT_CUTOFF_DEG,
    interval_s: float = 30.0,
    fix_position: bool = False,
    residuals: ResidualChoice | None = None,
    multipath: Paths | None = None,
    without: Collection[str] = (),
) -> PppResult:
    """Estimate zenith and slant delays from observations, each station on its own.

    Parameters
    ----------
    rinex
        Observation files or folders: RINEX 2, 3 or 4, plain or compressed, of any stations.
    products
        Files or folders with SP3 orbits, and as far as they are at hand clocks, antennas, ocean
        loading, Earth rotation, coordinates, surface weather and model grids.
    out
        A folder for zenith.csv, slants.csv, positions.csv, quality.csv, multipath.csv and
        troposphere.tro. By default nothing is written.
    systems
        Letters of the systems to use where the products cover them: GPS, GLONASS (R), Galileo
        (E) and BeiDou (C).
    cutoff_deg
        The lowest elevation used.
    interval_s
        Denser observations are thinned to this step. Sparser clocks thin them further.
    fix_position
        Hold each station at the coordinates given among the products.
    residuals
        What is added to a slant's model part: ``"none"``, the phase residual ``"cleaned"`` of
        multipath, or the ``"raw"`` one. By default none, or cleaned if ``multipath`` is given.
    multipath
        Saved multipath maps, which are merged. By default the map is stacked from this run.
    without
        Corrections to switch off, such as ``"ocean_loading"``.

    Returns
    -------
    PppResult
        The tables. A station that cannot be solved is left out with a warning.

    Raises
    ------
    InputError
        If an option or a product is unusable, or no station can be solved.
    """
    switched_off = frozenset([without] if isinstance(without, str) else without)
    letters = systems.upper().replace(",", "").replace(" ", "")
    settings = Settings(letters, cutoff_deg, interval_s, fix_position, switched_off)
    _check(settings)
    choice, saved_map = choose_residuals(residuals, multipath)
    stations = find_stations(rinex)
    folder = None if out is None else prepare_folder(out)
    shared, solutions, faults = _solve_stations(stations, products, settings)

    estimates, rays, positions, quality = join_solutions(solutions)
    report_quality(quality, switched_off)
    report_sources(estimates)
    zenith = zenith_table(estimates)
    rays, own_map = apply_residuals(rays, choice, saved_map)
    result = PppResult(
        zenith, slant_table(zenith, rays), positions, _with_failures(quality, faults), own_map
    )
    if folder is not None:
        cleaned = choice == "cleaned"
        write_result(result, folder, cleaned=cleaned, cutoff_deg=cutoff_deg, frame=shared.frame)
    return result


def _solve_stations(
    stations: dict[str, list[Path]], products: Paths, settings: Settings
) -> tuple[RangeProducts, list[StationSolution], dict[str, InputError]]:
    """The products, the solutions, and why the other stations have none."""
    solutions, faults = [], {}
    read = partial(read_station, systems=settings.systems, interval_s=settings.interval_s)
    # Unpacking waits on another program, so each station is read during the work before it.
    with ThreadPoolExecutor(max_workers=1) as reader:
        readings = (reader.submit(read, name, paths) for name, paths in stations.items())
        upcoming = next(readings)
        shared = _load_products(products, settings)
        for name in track(stations, "Solving stations"):
            reading, upcoming = upcoming, next(readings, upcoming)
            try:
                solutions.append(solve_station(reading.result(), shared, settings))
            except InputError as error:
                faults[name] = error
    if not solutions and len(faults) == 1:
        raise faults.popitem()[1]
    for name, fault in faults.items():
        log.warning("%s is left out: %s", name, fault)
    if not solutions:
        first = faults[min(faults)]
        raise InputError(f"none of the {len(faults)} stations can be solved; the first: {first}")
    return shared, solutions, faults


def _load_products(paths: Paths, settings: Settings) -> RangeProducts:
    products = Products(paths)
    if settings.fix_position and products.coordinates.empty:
        raise InputError(
            "positions are to be fixed, but the products hold no coordinates",
            cure="Add a SINEX, Bernese or CSV coordinate file, or let them be estimated.",
        )
    return RangeProducts(products)


def _check(settings: Settings) -> None:
    if not settings.systems or not set(settings.systems) <= set(SYSTEMS):
        letters = ", ".join(f"{letter} ({name})" for letter, name in SYSTEMS.items())
        raise InputError(f"{settings.systems!r} names no set of systems", cure=f"Use {letters}.")
    if unknown := settings.without - set(CORRECTIONS):
        raise InputError(
            f"there is no correction called {name_some(sorted(unknown))}",
            cure=f"Choose from {', '.join(CORRECTIONS)}.",
        )
    for what, value, (least, most) in (
        ("a cut-off of {:g}°", settings.cutoff_deg, _CUTOFF_LIMITS_DEG),
        ("an interval of {:g} s", settings.interval_s, _INTERVAL_LIMITS_S),
    ):
        if not least <= value <= most:
            raise InputError(
                f"{what.format(value)} cannot be used", cure=f"Choose from {least:g} to {most:g}."
            )


def _with_failures(quality: pd.DataFrame, faults: dict[str, InputError]) -> pd.DataFrame:
    if not faults:
        return quality
    failed = pd.DataFrame({"station": list(faults), "problem": list(map(str, faults.values()))})
    counts = dict.fromkeys(quality.select_dtypes("integer"), "Int64")
    table = pd.concat([quality.astype(counts), failed])
    return table.sort_values("station", kind="stable", ignore_index=True)
