"""ORE's own figures, and what its folder shows that would make ours differ."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from dro_xva.files.formats.ore_exposure import UNSEEN_MARGIN
from dro_xva.files.ore.choosing import Chooser
from dro_xva.files.ore.folder import Folder
from dro_xva.files.ore.margin import Margin

#: Our measure: ORE's column, its sign in ours, and the switch in ore.xml.
_FIGURES = {
    "cva": ("CVA", 1, "cva"),
    "dva": ("DVA", 1, "dva"),
    "fca": ("FCA", 1, "fva"),
    "fba": ("FBA", -1, "fva"),
    "mva": ("MVA", 1, "mva"),
}
_PARTIES = {"cva": "counterparty", "dva": "firm"}


@dataclass(frozen=True)
class OreFigures:
    """ORE's own results for a netting set, by our names of measures and in our signs.

    `used_to_infer` names the input that a figure gave, so that it is no check of it. `causes` is
    what the folder shows that would make our figure differ. Both are phrases, and a cause that
    is a guess starts with "perhaps".
    """

    path: Path
    values: Mapping[str, float]
    used_to_infer: Mapping[str, str] = field(default_factory=dict)
    causes: Mapping[str, str] = field(default_factory=dict)

    def knowing(self, cube_differs: str | None, has_margin: bool) -> "OreFigures":
        """With what the cube shows: why it is not the exposure report's, and if it has margin."""
        causes = {}
        for measure in self.values:
            shown = [it for it in self.causes.get(measure, "").split("; or ") if it]
            shown = [it for it in shown if not (has_margin and it == UNSEEN_MARGIN)]
            if cube_differs and (has_margin or measure != "mva"):
                shown = [it for it in shown if not it.startswith("perhaps")]
                if not any(it in cube_differs or cube_differs in it for it in shown):
                    shown.append(cube_differs)
            if shown:
                causes[measure] = "; or ".join(shown)
        return replace(self, causes=causes)


@dataclass(frozen=True)
class XvaReport:
    """The rows of the xva.csv at `path`, beside what was made of the rest of its folder."""

    path: Path
    xva: Mapping[str, Mapping[str, float]]
    folder: Folder
    chooser: Chooser | None
    margin: Margin
    flipped: bool

    @cached_property
    def _computed(self) -> list[str]:
        """An analytic that was switched off shows as 0 in every netting set."""
        return [
            measure
            for measure, (column, _, switch) in _FIGURES.items()
            if self.folder.settings.is_on(switch) or any(it.get(column) for it in self.xva.values())
        ]

    def figures(self, name: str, lone_cube: Path | None = None) -> OreFigures:
        values = {
            measure: sign * self.xva[name][column] + 0.0
            for measure, (column, sign, _) in _FIGURES.items()
            if measure in self._computed and column in self.xva[name]
        }
        used: dict[str, list[str]] = {}
        if self.chooser and not lone_cube:
            for flag, measures in self.chooser.choices[name].sources.items():
                for measure in measures:
                    used.setdefault(measure, []).append(flag[2:].replace("-", " "))
        if "fca" in values and "fba" in values:
            values["fva"] = values["fca"] + values["fba"]
            if both := used.get("fca", []) + used.get("fba", []):
                used["fva"] = list(dict.fromkeys(both))
        inputs = {it: "the " + " and the ".join(names) for it, names in used.items()}
        causes = {it: cause for it in values if (cause := self._cause(name, it, lone_cube))}
        return OreFigures(self.path, values, inputs, causes)

    def _cause(self, name: str, measure: str, lone_cube: Path | None) -> str:
        chooser, settings, causes = self.chooser, self.folder.settings, []
        if settings.is_on("dynamicCredit") or (chooser and chooser.dynamic):
            causes.append("dynamic credit: ORE's survival differs by path, and is not in its files")
        if self.flipped and lone_cube:
            causes.append("a flipped view: ORE negated its net cube and swapped the parties")
        has_margin = self.xva[name].get("MVA") or (lone_cube and self.folder.file("dim_cube.csv"))
        if has_margin and not self.margin.covers(name):
            causes.append(UNSEEN_MARGIN)
        if lone_cube and lone_cube == self.folder.file("rawcube.csv", "xva", "rawCubeOutputFile"):
            causes.append("collateral, which the raw cube does not show")
        if causes or not chooser or lone_cube:
            return "; or ".join(causes)
        if chooser.funding_misfits and measure not in ("cva", "dva"):
            return (
                "perhaps another curve configuration, or an xva.csv from another run: no columns "
                "of the curves report give ORE's funding"
            )
        choice, party, figure = chooser.choices[name], _PARTIES.get(measure, ""), measure.upper()
        if (column := choice.columns.get(party)) and party in choice.recoveries:
            rate = choice.recoveries[party]
            if chooser.evidence.credit_misfit(figure, [name], column, rate) <= 1:
                return ""  # the curve and the recovery are ORE's
            implied = chooser.evidence.implied_recovery(figure, [name], column)
            # Some rate fits almost any figure. A whole percentage seldom does by chance.
            if implied is not None and implied == round(implied, 2):
                return (
                    f"the {party}'s recovery: {100 * rate:g}% was used, but {implied:.0%} gives "
                    f"ORE's {figure}"
                )
        own, simulated = (
            settings.get("curves", "configuration"),
            settings.get("markets", "simulation"),
        )
        if own and simulated and own != simulated:
            return (
                "perhaps other recoveries, files from different runs, or another curve "
                f"configuration: the curves report is of {own}, and the simulation of {simulated}"
            )
        return ""
