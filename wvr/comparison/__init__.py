"""The cross-check of a radiometer with GNSS."""
