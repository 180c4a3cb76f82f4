"""Judges answers: cross-checks, the structure of worst cases, and the checker of certificates."""
