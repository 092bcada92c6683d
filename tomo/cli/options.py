"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="Folder for the results.")]
Products = Annotated[
    list[Path] | None,
    typer.Option(
        "--products",
        metavar="PATH",
        help="File or folder of orbits, clocks, antennas, coordinates, ocean loading, "
        "meteorological files or model grids. Repeat as needed.",
    ),
]
Sondes = Annotated[
    list[Path] | None,
    typer.Option(
        "--sonde",
        metavar="PATH",
        help="File or folder of soundings: CSV, IGRA2, Wyoming or GRUAN. Repeat as needed.",
    ),
]
