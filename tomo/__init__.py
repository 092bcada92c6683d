"""Tomography: from slant wet delays to humidity grids."""

from gnss._exports import lazy_exports

_PUBLIC = {
    "Grid": "tomo.grid",
    "InputError": "gnss.errors",
    "InversionSettings": "tomo.settings",
    "compare": "tomo.comparison",
    "design_network": "tomo.simulation.design",
    "export": "tomo.exporting.run",
    "invert": "tomo.inversion",
    "open_field": "tomo.field",
    "plot": "tomo.report.figures",
    "ray_matrix": "tomo.rays",
    "score_against_truth": "tomo.simulation.truth",
    "simulate_campaign": "tomo.simulation.campaign",
    "simulate_slants": "tomo.simulation.slants",
    "slant_delays": "tomo.field",
    "validate": "tomo.validation.run",
    "write_report": "tomo.report.page",
}
__all__ = list(_PUBLIC)
__getattr__ = lazy_exports(__name__, _PUBLIC)
