"""The default accuracy. It stands alone so that `--help` can show it without loading numpy."""

CONSTRAINED_GAP = 1e-5  # the relative gap to which a constrained value is found
