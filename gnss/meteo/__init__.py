"""Moist air, refractivity, mapping functions and soundings."""
