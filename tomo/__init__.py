"""Tomography: from slant wet delays to humidity grids."""

from gnss._exports import lazy_exports

_PUBLIC = {
    "Grid": "tomo.grid",
    "InputError": "gnss.errors",
    "InversionSettings": "tomo.settings",
    "check_campaign": "tomo.campaign.check",
    "compare": "tomo.comparison",
    "design_network": "tomo.simulation.design",
    "export": "tomo.exporting.run",
    "init_campaign": "tomo.campaign.init",
    "invert": "tomo.inversion",
    "open_field": "tomo.field",
    "plot": "tomo.report.figures",
    "ray_matrix": "tomo.rays",
    "run_campaign": "tomo.campaign.run",
    "run_demo": "tomo.campaign.demo",
    "score_against_truth": "tomo.simulation.truth",
    "simulate_campaign": "tomo.simulation.campaign",
    "simulate_slants": "tomo.simulation.slants",
    "slant_delays": "tomo.field",
    "validate": "tomo.validation.run",
    "write_report": "tomo.report.page",
}
__all__ = list(_PUBLIC)
__getattr__ = lazy_exports(__name__, _PUBLIC)
