"""Campaigns: one file that takes raw data to grids, validation, exports and a report."""
