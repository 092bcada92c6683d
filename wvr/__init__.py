"""Water-vapour radiometers: from voltages to line-of-sight wet delay."""
