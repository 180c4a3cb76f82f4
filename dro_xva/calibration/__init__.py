"""The scale and the radius that the data suggest."""
