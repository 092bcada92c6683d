"""Maps by altitude: whole, or as the frame beneath which the report's slider paints."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gnss.arrays import Array, Times
from tomo.report import style
from tomo.report.results import Results
from tomo.report.style import QUANTITIES, Quantity, Scale
from tomo.report.view import View

_COLUMNS = 3
_PANEL_WIDTH_IN = 2.55


class Layer(NamedTuple):
    """One panel's values on (time, latitude, longitude). The whole column has no altitude."""

    quantity: Quantity
    altitude_m: float | None
    values: Array
    scale: Scale


def maps(results: Results, view: View, name: str = "water_vapor_density") -> Figure:
    """Integrated water vapour, and a quantity at each altitude, at the view's time."""
    time = view.times[[view.epoch]]
    layers = map_layers(view, name, time)
    figure, panels = map_frame(results, view, layers)
    for axes, layer in zip(panels, layers, strict=True):
        style.fill(axes, view.longitudes, view.latitudes, layer.values[0], layer.scale)
    figure.suptitle(style.time_text(time[0]), x=0.005, ha="left")
    return figure


def map_layers(view: View, name: str, times: Times) -> list[Layer]:
    """The column's water vapour, and then the quantity altitude by altitude."""
    places = view.latitudes[:, None], view.longitudes
    altitudes = view.map_altitudes_m
    stack = view.values(name, times[:, None, None], altitudes[:, None, None, None], *places)
    column = view.field["integrated_water_vapor"].sel(time=times).to_numpy()
    parts = [(QUANTITIES["integrated_water_vapor"], None, column)]
    parts += [(QUANTITIES[name], *pair) for pair in zip(altitudes, stack, strict=True)]
    return [
        Layer(quantity, altitude, values, style.scale_for(quantity, values))
        for quantity, altitude, values in parts
    ]


def map_frame(results: Results, view: View, layers: list[Layer]) -> tuple[Figure, list[Axes]]:
    """A panel for each layer, with everything on it but the values."""
    rows = -(-len(layers) // _COLUMNS)
    height = _PANEL_WIDTH_IN * float(np.clip(map_shape(view), 0.4, 1.3)) + 0.45
    figure = style.new_figure(rows * height + 0.3, fixed_aspect=True)
    panels = []
    for index, layer in enumerate(layers):
        axes = figure.add_subplot(rows, _COLUMNS, index + 1)
        draw_map(axes, view, results.sites)
        axes.tick_params(
            labelleft=index % _COLUMNS == 0, labelbottom=index + _COLUMNS >= len(layers)
        )
        if layer.altitude_m is None:
            axes.set_title(layer.quantity.title)
        else:
            axes.set_title(f"{layer.quantity.short}, {layer.altitude_m / 1000:g} km")
            _mark(axes, view, view.ground_m - layer.altitude_m, colors=style.GROUND, zorder=2.5)
        style.colour_bar(axes, layer.scale, layer.quantity.unit)
        panels.append(axes)
    return figure, panels


def map_shape(view: View) -> float:
    """The field's extent to the north over that to the east."""
    width = np.ptp(view.longitudes) * np.cos(np.radians(view.latitudes.mean()))
    return float(np.ptp(view.latitudes) / width)


def draw_map(axes: Axes, view: View, sites: pd.DataFrame | None) -> None:
    """The field's area, with its stations, and hatched where no low ray passes."""
    _mark(axes, view, 0.5 - view.observed, colors="none", hatches=["////"], zorder=2)
    if sites is not None:
        places = view.own_longitudes(sites), sites["latitude_deg"]
        axes.plot(*places, "ko", markersize=2.8, mec="w", mew=0.4, zorder=3)
    axes.set(xlim=view.longitudes[[0, -1]], ylim=view.latitudes[[0, -1]])
    style.map_axes(axes, view.latitudes.mean())


def _mark(axes: Axes, view: View, excess: Array, **look: object) -> None:
    """Cover the area in which ``excess`` is positive."""
    if excess.max() > 0:
        axes.contourf(view.longitudes, view.latitudes, excess, [0, excess.max() + 1], **look)
