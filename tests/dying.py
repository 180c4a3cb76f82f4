"""Work for a book's workers that ends its own process at a chosen stage."""

import os
import time
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

from dro_xva.files import split
from dro_xva.run import pricing, reserving

STAGES = {
    "split": [(split, "_append")],
    "solve": [(pricing.Pricer, "cautions"), (reserving, "_row")],
    "write": [(os, "fsync")],
}
VICTIMS = {"split": None, "solve": "A", "write": "C"}


def once_at_each_stage(folder, work, item):
    """A death leaves a file of its stage's name in `folder`."""

    def dying(stage, original):
        def call(*arguments):
            result = original(*arguments)
            if getattr(item, "name", None) == VICTIMS[stage] and not Path(folder, stage).exists():
                Path(folder, stage).touch()
                os._exit(9)
            return result

        return call

    with ExitStack() as patches:
        for stage, places in STAGES.items():
            for owner, name in places:
                patches.enter_context(patch.object(owner, name, dying(stage, getattr(owner, name))))
        return work(item)


def deadly_beside_healthy(item):
    """The first time, the healthy piece is still running when the deadly one strikes."""
    kind, started = item
    if kind == "deadly":
        while not started.exists():
            time.sleep(0.01)
        os._exit(9)
    if not started.exists():
        started.touch()
        time.sleep(60)
    return "done"
