"""The estimation: scales from the data, the reduced state, and the filter on it."""
