"""``tomo run``, ``init``, ``check`` and ``demo``: whole campaigns."""

from pathlib import Path
from typing import Annotated

import typer

import tomo
from tomo.cli.options import Out, Scheduler

CampaignFile = Annotated[Path, typer.Argument(metavar="CAMPAIGN.toml", help="The campaign file.")]


def register(app: typer.Typer) -> None:
    """Add the commands."""
    for command in (demo, init, check, run):
        app.command()(command)


def demo(out: Out = Path("out/demo"), scheduler: Scheduler = None) -> None:
    """Simulate a campaign and run the whole chain on it. Needs no data."""
    result = tomo.run_demo(out, scheduler=scheduler)
    typer.echo(
        f"The data are simulated. Error against the truth: {result.rms_ppm:.2f} ppm RMS, beside "
        f"the prior's {result.prior_rms_ppm:.2f} ppm; {result.within_two_sigma:.0%} of the errors "
        f"lie within two sigma.\nReport: {result.report}"
    )


def init(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="A folder of data.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Default: campaign.toml in the folder.")
    ] = None,
) -> None:
    """Write a commented campaign file for a folder of data."""
    typer.echo(f"Wrote {tomo.init_campaign(folder, out)}")


def check(campaign: CampaignFile) -> None:
    """Say what a campaign has, what it lacks, and who has that."""
    from tomo.campaign.check import describe_check

    typer.echo(describe_check(tomo.check_campaign(campaign)))


def run(campaign: CampaignFile, out: Out, scheduler: Scheduler = None) -> None:
    """Run a campaign from its raw files to the report.

    Run it again to go on after a kill, a change of settings, or the arrival of more files.
    """
    result = tomo.run_campaign(campaign, out, scheduler=scheduler)
    if result.failures:
        typer.echo(f"{len(result.failures)} stations, days or steps failed; the report lists them.")
    typer.echo(f"Report: {result.report}")
