"""What the sky emits: absorption, radiative transfer, opacity and air mass."""
