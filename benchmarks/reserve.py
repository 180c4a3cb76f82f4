"""The reserve for CVA, all steps, beside one pass over the cube."""

from functools import partial

import numpy as np
from harness import peak_bytes, random_walks, report, seconds

from dro_xva import Curves, model_reserve

TIMES = np.linspace(0, 10, 121)[1:]
CURVES = Curves.flat(TIMES, counterparty_spread=0.015)


def main() -> None:
    values = random_walks(100_000, len(TIMES))
    whole, tenth = (partial(model_reserve, it, TIMES, CURVES) for it in (values, values[:10_000]))
    taken, memory = seconds(whole, 1), peak_bytes(whole)
    report("model_reserve, cva, 100,000 × 120: seconds", taken)
    report("  time / one sum", taken / seconds(values.sum), 1000)
    report("  extra memory / the cube", memory / values.nbytes, 4)
    report("  over a tenth of the paths: time", taken / seconds(tenth, 1), 12)
    report("  over a tenth of the paths: memory", memory / peak_bytes(tenth), 12)


if __name__ == "__main__":
    main()
