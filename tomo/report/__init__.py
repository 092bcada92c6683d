"""report.html and its figures, from whatever a result folder holds."""
