"""``tomo ppp``: delays from observations, by precise point positioning."""

import gc
from pathlib import Path
from typing import Annotated

import typer

from gnss.corrections import CORRECTIONS
from tomo.cli.options import Cutoff, Multipath, Out, Products, Residuals, Scheduler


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
    cutoff: Cutoff = 7.0,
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
    multipath: Multipath = None,
    without: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help=f"Switch off a correction: {', '.join(CORRECTIONS)}."),
    ] = None,
    scheduler: Scheduler = None,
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
        scheduler=scheduler,
    )
