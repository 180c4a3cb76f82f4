"""What `dro_xva.plots` draws with, and the reserve's figures."""
