"""From brightness temperatures to wet delay, water vapour and liquid."""
