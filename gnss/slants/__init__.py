"""Slant delays from the troposphere products of other programs."""
