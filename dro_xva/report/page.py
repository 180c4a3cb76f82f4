"""Fills a template. Every name is escaped, and every figure is an image inside the page."""

import base64
import datetime
import io
import math
import platform
from collections.abc import Iterable, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
from matplotlib.figure import Figure

from dro_xva import __version__
from dro_xva.files.atomic import atomic_write
from dro_xva.files.errors import FilePath
from dro_xva.files.hashes import file_hash
from dro_xva.plots import plot_ladder
from dro_xva.run import counterparties
from dro_xva.stored.rows import amount_text, currency_of
from formulations import progress
from formulations.model.measures import NAMED
from formulations.shared import ignoring, process_lock

_LIBRARIES = (
    "numpy",
    "numba",
    "scipy",
    "polars",
    "cvxpy",
    "clarabel",
    "ecos",
    "scs",
    "highspy",
    "QuantLib",
)
_RC_PARAMS = process_lock()


@progress.step("writing the report")
def write_page(
    path: FilePath,
    template: str,
    inputs: Iterable[Path],
    settings: Mapping[str, object],
    **content: Any,
) -> None:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(amount=_amount, image=_image)
    environment.globals.update(
        measures=NAMED,
        plot_ladder=plot_ladder,
        currency_of=currency_of,
        totals_table=counterparties.totals_table,
        totals_legend=counterparties.LEGEND,
    )
    page = environment.get_template(template).render(
        written=datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%d %H:%M UTC"),
        inputs=[(file.name, file_hash(file)) for file in dict.fromkeys(inputs)],
        settings=settings,
        versions=_versions(),
        **content,
    )
    with atomic_write(path) as file:
        file.write(page.encode(errors="replace"))


def _versions() -> dict[str, str]:
    versions = {"dro-xva": __version__, "Python": platform.python_version()}
    for name in _LIBRARIES:
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
    return versions


def _amount(amount: float, decimals: int) -> str:
    return amount_text(amount, decimals) if math.isfinite(amount) else "unknown"


@progress.step("drawing a figure")
def _image(figure: Figure) -> str:
    drawing = io.BytesIO()
    # The browser sets the text, so it has the glyphs that matplotlib's font lacks.
    options: Any = {"svg.fonttype": "none", "svg.hashsalt": "dro-xva"}
    with _RC_PARAMS, matplotlib.rc_context(options), ignoring(message="Glyph"):
        figure.savefig(drawing, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(drawing.getvalue()).decode()
