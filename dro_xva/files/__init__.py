"""Cubes and curves in files. docs/formats.md describes the formats."""

from dro_xva.files.atomic import atomic_write
from dro_xva.files.curves_csv import write_curves
from dro_xva.files.errors import FileError
from dro_xva.files.formats import read_cubes, read_curves
from dro_xva.files.netcube import write_cubes

__all__ = ["FileError", "atomic_write", "read_cubes", "read_curves", "write_cubes", "write_curves"]
