"""Readers and writers of grids, one module a file format."""
