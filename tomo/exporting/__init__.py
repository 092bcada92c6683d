"""A humidity field on altitudes or pressure levels, in formats that other programs open."""
