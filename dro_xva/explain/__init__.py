"""What a result means: its exposures, its sources, its sampling error, and its radius."""
