"""From voltages to brightness temperatures."""
