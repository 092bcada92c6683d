"""Where the data improved on the prior: as references show it, and as the field itself expects."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tomo.report import style
from tomo.report.maps import draw_map, map_shape
from tomo.report.results import Results
from tomo.report.sections import ALTITUDE_LABEL
from tomo.report.view import View
from tomo.validation.verdict import REFERENCES

_GAIN = style.Quantity("Expected cut in the prior's error", "Cut", "%", "viridis")
_LOW_AIR_M = 3000.0
_MOST_TIMES = 60


def scores(results: Results) -> Figure | None:
    """Each reference's errors by layer or by elevation, beside those of the prior."""
    if results.scores is None:
        return None
    parts = results.scores[results.scores["part"].isin(["layer", "elevation"])]
    groups = list(parts.groupby(["reference", "independent"], sort=False))
    if not groups:
        return None
    # A lone reference has room for its bias and its sigma's honesty too.
    alone = len(groups) == 1
    figure = style.new_figure(3.6)
    panels = figure.subplots(1, 3 if alone else len(groups), sharey=alone)
    for axes, ((reference, independent), rows) in zip(panels, groups, strict=False):
        _draw_moment(axes, rows, "rms", "RMS error")
        axes.set_title(
            REFERENCES.get(reference, reference) + ("" if independent else " (an input)")
        )
        axes.set_ylabel(ALTITUDE_LABEL if _is_layered(rows) else "Elevation (°)")
        axes.set_xlim(left=0)
    if alone:
        _draw_moment(panels[1], rows, "bias", "Bias")
        panels[1].axvline(0, color=style.MEASURED, linewidth=0.6)
        panels[2].plot(
            100 * rows["within_two_sigma"], _middles(rows), "o-", color=style.FIELD, ms=4
        )
        panels[2].axvline(95, color=style.MEASURED, linewidth=0.6)
        panels[2].set(xlim=(0, 102), xlabel="Within two sigma (%); 95 is ideal")
        panels[2].grid()
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


def improvement(results: Results, view: View) -> Figure:
    """The inversion's own account. The prior's error variance is the departure's plus sigma's."""
    times = view.times[:: -(-len(view.times) // _MOST_TIMES), None, None, None]
    altitudes = view.column_altitudes_m[::4, None, None]
    moved, left = (
        np.mean(
            view.values(name, times, altitudes, view.latitudes[:, None], view.longitudes) ** 2, 0
        )
        for name in ("departure", "wet_refractivity_sigma")
    )
    air = altitudes >= view.ground_m
    low = air & (altitudes <= view.ground_m + _LOW_AIR_M)
    before = np.maximum(((moved + left) * low).sum(axis=0), 1e-12)
    gain = 100 * (1 - np.sqrt((left * low).sum(axis=0) / before))

    height = float(np.clip(5.2 * map_shape(view) + 0.6, 3.2, 4.6))
    figure = style.new_figure(height)
    plan, side = figure.subplots(1, 2, width_ratios=[1.7, 1])
    scale = style.scale_for(_GAIN, gain)
    style.fill(plan, view.longitudes, view.latitudes, gain, scale)
    draw_map(plan, view, results.sites)
    plan.set_title(f"{_GAIN.title}, lowest {_LOW_AIR_M / 1000:g} km")
    style.colour_bar(plan, scale, _GAIN.unit)

    counted = air & view.observed
    levels = counted.any(axis=(1, 2))
    for variance, look, colour, label in (
        (left, "-", style.FIELD, "Field"),
        (moved + left, "--", style.PRIOR, "Prior"),
    ):
        error = np.sqrt(variance[levels].mean(axis=(1, 2), where=counted[levels]))
        side.plot(error, altitudes.ravel()[levels] / 1000, look, color=colour, label=label)
    side.set(xlim=(0, None), xlabel="Expected RMS error (ppm)", ylabel=ALTITUDE_LABEL)
    side.set_title("Over the network")
    side.grid()
    side.legend()
    return figure


def _draw_moment(axes: Axes, rows: pd.DataFrame, moment: str, label: str) -> None:
    ending, factor, unit = (
        ("ppm", 1, "ppm") if _is_layered(rows) else ("m", 1000, "mm at the zenith")
    )
    field, prior = (factor * rows[f"{start}{moment}_{ending}"] for start in ("", "prior_"))
    middles = _middles(rows)
    axes.plot(field, middles, "o-", color=style.FIELD, markersize=4, label="Field")
    axes.plot(prior, middles, "s--", color=style.PRIOR, markersize=4, label="Prior")
    if moment == "rms" and _is_layered(rows):
        axes.plot(rows["sigma_ppm"], middles, ":", color=style.FIELD, label="The field's own sigma")
    axes.set_xlabel(f"{label} ({unit})")
    axes.grid()


def _is_layered(rows: pd.DataFrame) -> bool:
    return bool(rows["bottom_m"].notna().all())


def _middles(rows: pd.DataFrame) -> pd.Series:
    if _is_layered(rows):
        return (rows["bottom_m"] + rows["top_m"]) / 2000
    return (rows["lowest_deg"] + rows["highest_deg"]) / 2
