"""Water-vapour radiometers: from voltages to line-of-sight wet delay."""

from gnss._exports import lazy_exports

_PUBLIC = {
    "Channel": "wvr.instrument",
    "Flag": "wvr.flags",
    "InputError": "gnss.errors",
    "Instrument": "wvr.instrument",
    "Profiles": "wvr.physics.transfer",
    "brightness_table": "wvr.simulation",
    "calibrate": "wvr.calibration.run",
    "compare": "wvr.comparison.run",
    "differential_phase": "wvr.interferometer",
    "pointing_schedule": "wvr.schedule",
    "rate_channels": "wvr.training",
    "read_radiometer": "wvr.reading",
    "retrieve": "wvr.processing",
    "simulate_sky": "wvr.physics.transfer",
    "simulate_soundings": "wvr.simulation",
    "train": "wvr.training",
    "tune": "wvr.training",
}
__all__ = list(_PUBLIC)
__getattr__ = lazy_exports(__name__, _PUBLIC)
