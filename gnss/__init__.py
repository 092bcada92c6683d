"""GNSS: from observations or troposphere products to slant wet delays."""

from gnss._exports import lazy_exports

_PUBLIC = {
    "InputError": "gnss.errors",
    "slants_from_products": "gnss.slants.run",
    "solve_network": "gnss.double_difference.run",
    "solve_ppp": "gnss.ppp.run",
}
__all__ = list(_PUBLIC)
__getattr__ = lazy_exports(__name__, _PUBLIC)
