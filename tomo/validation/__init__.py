"""Scores of a humidity field against what was no input to it, beside those of its prior."""
