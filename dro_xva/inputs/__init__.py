"""Cubes, curves and dates, and the reference distribution that they make."""
