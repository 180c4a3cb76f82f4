"""Work for a book's workers that ends its own process at a chosen stage."""

import os
import time
from contextlib import ExitStack
from pathlib import Path
from pkgutil import resolve_name
from unittest.mock import patch

STAGES = {
    "split": ["dro_xva.files.split._append"],
    "solve": ["dro_xva.run.pricing.Pricer.cautions", "dro_xva.run.reserving.reserve_row"],
    "write": ["os.fsync"],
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
            for place in places:
                patches.enter_context(patch(place, dying(stage, resolve_name(place))))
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
