"""Cubes and curves in files. docs/formats.md describes the formats."""
