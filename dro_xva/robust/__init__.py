"""The robust value at a radius, and the radius at a value."""
