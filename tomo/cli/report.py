"""``tomo report``."""

from pathlib import Path
from typing import Annotated

import typer

from tomo.cli.wvr import option

Results = Annotated[Path, typer.Argument(metavar="DIR", help="A folder of results.")]


def report(
    folder: Results,
    out: Annotated[
        Path | None, option("--out", "DIR", "Folder for report.html (default: the results').")
    ] = None,
) -> None:
    """Write report.html, one offline page, from a result folder."""
    import tomo

    typer.echo(f"Wrote {tomo.write_report(folder, out=out)}")


def register(app: typer.Typer) -> None:
    app.command()(report)
