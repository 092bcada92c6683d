"""Readers and writers, one module a file format. They do no physics."""
