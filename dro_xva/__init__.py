"""Worst-case XVA over a Wasserstein ball."""
