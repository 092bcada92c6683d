"""``tomo ppp``: delays from observations, by precise point positioning."""

import gc
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from gnss.corrections import CORRECTIONS
from tomo.cli.options import Out, Products


class Residuals(StrEnum):
    """What is added to a slant's model part."""

    NONE = "none"
    CLEANED = "cleaned"
    RAW = "raw"


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(ppp)


def ppp(
    rinex: Annotated[
        list[Path],
        typer.Argument(metavar="RINEX...", help="Observation files or folders, of any stations."),
    ],
    out: Out,
    products: Products = None,
    systems: Annotated[
        str, typer.Option(metavar="LETTERS", help="G GPS, R GLONASS, E Galileo, C BeiDou.")
    ] = "GREC",
    cutoff: Annotated[float, typer.Option(metavar="DEGREES", help="Lowest elevation.")] = 7.0,
    interval: Annotated[
        float, typer.Option(metavar="SECONDS", help="Thin denser observations to this step.")
    ] = 30.0,
    fix_position: Annotated[
        bool,
        typer.Option("--fix-position", help="Hold stations at the coordinates in the products."),
    ] = False,
    residuals: Annotated[
        Residuals | None,
        typer.Option(help="Phase residual added to a slant. Default: none, or cleaned with a map."),
    ] = None,
    multipath: Annotated[
        list[Path] | None,
        typer.Option(metavar="PATH", help="A multipath.csv of an earlier run. Repeat as needed."),
    ] = None,
    without: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help=f"Switch off a correction: {', '.join(CORRECTIONS)}."),
    ] = None,
) -> None:
    """Zenith and slant delays from RINEX, by precise point positioning."""
    from gnss.ppp.run import solve_ppp

    # Searching the libraries just loaded for garbage would take a tenth of a station's run.
    gc.freeze()
    solve_ppp(
        rinex,
        products or (),
        out=out,
        systems=systems,
        cutoff_deg=cutoff,
        interval_s=interval,
        fix_position=fix_position,
        residuals=residuals.value if residuals else None,
        multipath=multipath,
        without=without or (),
    )
