"""The report and the figures of `dro-xva study`."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from dro_xva.files.atomic import atomic_write, make_folder
from dro_xva.plots import plot_exposure
from dro_xva.report.page import write_page
from dro_xva.report.sections import Collector, Section
from dro_xva.run.pricing import Listener
from dro_xva.run.study import PRINTED, Study
from formulations import progress

_CAPTIONS = {
    "value": "Exposure profiles of the book's undiscounted value.",
    "funding": "Funding profiles: the discounted cost (FCA) and benefit (FBA) of each period.",
}


class StudyPages:
    """Gathers a section for each run. Only a measure's first run is described in full."""

    def __init__(self, verify: bool) -> None:
        self.collector, self._verify, self._last = Collector(), verify, ""

    def __call__(self, setting: str) -> Listener:
        self.collector.set_up(
            f"{setting} radii",
            "largest" if self._verify else "none",
            details=setting == PRINTED or self._last != PRINTED,
        )
        self._last = setting
        return self.collector

    def _by_study(self, studies: Sequence[Study]) -> list[tuple[Study, list[Section]]]:
        sections = iter(self.collector.sections)
        return [(study, [next(sections) for _ in study.priced]) for study in studies]

    def write(self, path: Path, studies: Sequence[Study], settings: Mapping[str, object]) -> None:
        write_page(
            path,
            "study.html",
            [file for study in studies for file in study.simulation.market.files],
            settings,
            sections=self.collector.sections,
            studies=[(study, _profiles(study), own) for study, own in self._by_study(studies)],
            captions=_CAPTIONS,
        )

    def save_figures(self, folder: Path, studies: Sequence[Study]) -> None:
        """Files go by the study's number, since its name is the user's text."""
        make_folder(folder)
        for number, (study, sections) in enumerate(
            progress.each(self._by_study(studies), lambda _: "saving figures"), start=1
        ):
            figures = {
                f"{kind}-profiles": (_CAPTIONS[kind], it) for kind, it in _profiles(study).items()
            }
            for section in sections:
                radius = section.headline.row.radius
                caption = (
                    f"Worst-case {section.measure.upper()} at radius {radius:.6g}; amounts after "
                )
                caption += "discounting, and recovery or spreads."
                figures |= {
                    f"{section.measure}-{key}": (caption, it) for key, it in section.figures.items()
                }
            for key, (caption, drawing) in figures.items():
                title = drawing.suptitle(
                    f"{study.name}\n{caption}", parse_math=False, fontsize="medium"
                )
                with atomic_write(folder / f"{number}-{key}.png") as file:
                    drawing.savefig(file, format="png", dpi=130)
                title.set_text("")


def _profiles(study: Study) -> dict[str, Figure]:
    return {
        kind: plot_exposure(
            [study.exposures[f"{side} {kind}"] for side in ("positive", "negative")]
        )
        for kind in _CAPTIONS
        if f"positive {kind}" in study.exposures
    }
