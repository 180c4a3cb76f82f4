"""Imported ahead of `validation`. Pricing does not need that package, so only proofs ask."""

from dro_xva._unhidden import require_unhidden

require_unhidden("validation", "checker")
