"""``tomo validate``."""

from pathlib import Path
from typing import Annotated

import typer

from tomo.cli.options import Out, Sondes
from tomo.cli.wvr import option

Field = Annotated[Path, typer.Argument(metavar="FIELD", help="A humidity.nc, or its folder.")]


def validate(
    field: Field,
    out: Out,
    sonde: Sondes = None,
    slants: Annotated[
        list[Path] | None,
        option("--slants", "PATH", "Slants of stations that were left out. Repeat as needed."),
    ] = None,
    grid: Annotated[
        list[Path] | None,
        option("--grid", "PATH", "A grid: our own layout, ERA5 or WRF. Repeat as needed."),
    ] = None,
    wvr: Annotated[
        list[Path] | None, option("--wvr", "PATH", "A radiometer's wvr.csv. Repeat as needed.")
    ] = None,
) -> None:
    """Score a field and its prior against independent references."""
    import tomo

    tomo.validate(field, sondes=sonde, slants=slants, grid=grid, wvr=wvr, out=out)
    typer.echo(f"Wrote {out / 'validation.csv'}")


def register(app: typer.Typer) -> None:
    app.command()(validate)
