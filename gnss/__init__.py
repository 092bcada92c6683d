"""GNSS: from observations or troposphere products to slant wet delays."""

from gnss._exports import lazy_exports

_PUBLIC = {
    "InputError": "gnss.errors",
    "one_way_residuals": "gnss.double_difference.one_way",
    "slants_from_double_differences": "gnss.double_difference.conversion",
    "slants_from_products": "gnss.slants.run",
    "solve_network": "gnss.double_difference.run",
    "solve_ppp": "gnss.ppp.run",
}
__all__ = list(_PUBLIC)
__getattr__ = lazy_exports(__name__, _PUBLIC)
