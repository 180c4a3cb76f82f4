"""Compiled best moves, each tuned to one kind of measure and default move."""
