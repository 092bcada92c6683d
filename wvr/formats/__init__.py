"""Readers and writers of radiometer files, one module a format."""
