"""Precise point positioning: delays of one station from precise orbits and clocks."""
