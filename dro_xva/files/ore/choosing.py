"""Each netting set's columns and recoveries: from flags, else the settings, else xva.csv."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from dro_xva.files.names import Names
from dro_xva.files.options import ReadOptions
from dro_xva.files.ore.folder import Settings
from dro_xva.files.ore.inference import Evidence, Match
from dro_xva.files.tables.source import column_key

_CREDIT = {"counterparty": "CVA", "firm": "DVA"}
_FUNDING = {"borrowing": "fca", "lending": "fba"}


@dataclass
class Choice:
    """`columns` are by role, and `recoveries` by party, both in the view that the cube takes.

    The rest are keyed by an input's flag: `said` is a doubt about it, `inferred` the value that
    xva.csv gave it, and `sources` the measures that it came from.
    """

    columns: dict[str, str] = field(default_factory=dict)
    recoveries: dict[str, float] = field(default_factory=dict)
    said: dict[str, str] = field(default_factory=dict)
    inferred: dict[str, str] = field(default_factory=dict)
    sources: dict[str, tuple[str, ...]] = field(default_factory=dict)

    def infer(self, role: str, match: Match, *measures: str) -> None:
        flag = f"--{role}-column"
        self.columns[role] = self.inferred[flag] = match.column
        self.sources[flag] = measures
        if match.rivals:
            self.said[flag] = (
                f"the {role} curve is in doubt: {match.column} reproduces xva.csv best and was "
                f"taken, but so nearly does {', '.join(match.rivals)}; {flag} settles it"
            )

    def forget(self, flag: str) -> None:
        for record in (self.said, self.inferred, self.sources):
            record.pop(flag, None)


class Chooser:
    """What ORE used is found before any flag is applied, so that a flag misleads no inference."""

    def __init__(
        self,
        evidence: Evidence,
        settings: Settings,
        counterparties: Mapping[str, str | None],
        quotes: Mapping[str, Sequence[float]],
        currency: str | None,
        looks_flipped: bool,
    ) -> None:
        self.evidence, self.settings, self.curves = evidence, settings, Names(evidence.names)
        self.quotes = {
            name: list(dict.fromkeys(rate for it in own for rate in quotes[it]))
            for name, own in self.curves.spellings(quotes).items()
        }
        currency = currency and self.curves.meant(currency)
        self.choices = {name: Choice() for name in counterparties}
        self.dynamic = bool(settings.is_on("dynamicCredit"))
        self.funding_misfits = False
        named = {name: self.curves.meant(it) for name, it in counterparties.items() if it}
        flipped = settings.is_on("flipViewXVA")
        self.flipped = self._is_flipped(named, looks_flipped) if flipped is None else flipped
        self.theirs, self.ours = list(_CREDIT)[:: -1 if self.flipped else 1]
        for name, party in named.items():
            self._name(self.theirs, [name], party)
        self._name(self.ours, list(self.choices), settings.get("xva", "dvaName"))
        for sets in self._sharing("firm"):
            self._funding(sets, currency)
        self._parties()

    def _is_flipped(self, named: Mapping[str, str], looks_flipped: bool) -> bool:
        cva, dva = (
            any(
                self.evidence.credit_misfit(figure, [name], party, rate) <= 1
                for name, party in named.items()
                for rate in self.quotes.get(party, ())
            )
            for figure in ("CVA", "DVA")
        )
        return dva if cva != dva else looks_flipped

    def _sharing(self, party: str) -> list[list[str]]:
        """Netting sets that are known to have the same party in this role."""
        groups = defaultdict(list)
        for name, choice in self.choices.items():
            groups[choice.columns.get(party, () if party == self.ours else (name,))].append(name)
        return list(groups.values())

    def _name(self, role: str, sets: Sequence[str], column: str | None) -> None:
        column = column and self.curves.meant(column)
        for choice in (self.choices[it] for it in sets if column):
            if column and column in self.evidence.names:
                choice.columns[role] = column
            else:
                flag = f"--{role}-column"
                choice.said[flag] = (
                    f"the curves report has no curve {column!r}, so there is no {role} curve; "
                    f"{flag} names one"
                )

    def _funding(self, sets: Sequence[str], currency: str | None) -> None:
        first = self.choices[sets[0]]
        for role in _FUNDING:
            column = self.settings.get("xva", f"fva{role.title()}Curve")
            if self.flipped:  # the funding is then that of the other party
                ending = self.settings.get("xva", f"flipView{role.title()}CurvePostfix")
                usual = "_BORROW" if role == "borrowing" else "_LEND"
                column = first.columns.get("firm", "") + (ending or usual)
            if self.curves.alike(column or "") or self.settings.is_on("fva"):
                self._name(role, sets, column)
        known = {role: first.columns[role] for role in _FUNDING if role in first.columns}
        found = self.evidence.funding(sets, known, currency)
        shown = [
            role
            for role, measure in _FUNDING.items()
            if self.evidence.showing(f"{measure.upper()}exAllSP", sets)
        ]
        self.funding_misfits |= bool(shown and not found)
        for choice in (self.choices[it] for it in sets):
            for role, match in found.items():
                if role == "discount" and match.column == currency and not match.rivals:
                    choice.columns[role] = match.column
                elif role not in known:
                    choice.forget(f"--{role}-column")
                    used = shown if role == "discount" else [role]
                    choice.infer(role, match, *(_FUNDING[it] for it in used))
            if not found and currency in self.evidence.names:
                self._name("discount", sets, currency)
            for role in _FUNDING:
                if role not in choice.columns and shown:
                    why = "no columns reproduce" if role in shown else "nothing is shown by"
                    choice.said.setdefault(
                        f"--{role}-column",
                        f"{why} the {_FUNDING[role].upper()} of xva.csv, so there is no {role} "
                        f"curve; --{role}-column names one",
                    )

    def _parties(self) -> None:
        """FCAexOwnSP shows the counterparty and FCA then the firm, whatever the recoveries."""
        tried = []
        for party in _CREDIT:
            for sets in self._sharing(party):
                columns = self.choices[sets[0]].columns
                funded = {"borrowing", "discount"} <= set(columns) and not self.funding_misfits
                others = {
                    it: self.choices[it].columns.get("counterparty") if party == "firm" else None
                    for it in sets
                    if party != "firm" or "counterparty" in self.choices[it].columns
                }
                likely = [columns[party]] if party in columns else list(self.quotes)
                figure, match = self.evidence.party_by_funding(
                    others, columns if funded else {}, likely
                )
                if figure and party == "counterparty":
                    tried.append(match)
                if party in columns or f"--{party}-column" in self.choices[sets[0]].said:
                    continue
                credit = self.evidence.party_by_credit(_CREDIT[party], sets, self.quotes)
                measure = "fca" if match else _CREDIT[party].lower()
                if match and credit and self.evidence.equal(match.column, credit.column):
                    match = Match(credit.column)  # of equal curves, the one whose recovery fits
                for name in sets:
                    if best := match or credit:
                        self.choices[name].infer(party, best, measure)
                    else:
                        self._unmatched(self.choices[name], party)
        if self.settings.is_on("dynamicCredit") is None:
            self.dynamic = bool(tried) and not any(tried)

    def _unmatched(self, choice: Choice, party: str) -> None:
        flag, funding = f"--{party}-column", choice.columns.get("borrowing", "")
        owners = [it for it in self.evidence.survivals if funding.startswith(f"{it}_")]
        outcome = "so there is none"
        if party == "firm" and owners:
            choice.columns[party] = owners[0]
            outcome = f"so {owners[0]} is assumed, after the name of {funding}"
        choice.said[flag] = f"xva.csv does not show the {party} curve, {outcome}; {flag} names one"

    def finish(self, options: ReadOptions) -> None:
        """Find the recoveries, and apply the flags."""
        for party in _CREDIT:
            for sets in self._sharing(party):
                self._recovery(party, sets)
        spelled = {column_key(it): it for it in self.evidence.names}
        by_set = Names(self.choices).renamed(options.counterparty_columns)
        for name, choice in self.choices.items():
            given = dict(options.columns)
            if name in by_set:
                given["counterparty"] = by_set[name]
            for role, typed in given.items():
                column = typed if typed in self.evidence.names else spelled[column_key(typed)]
                before, choice.columns[role] = choice.columns.get(role), column
                choice.forget(f"--{role}-column")
                if role in _CREDIT and column != before:
                    choice.forget(f"--{role}-recovery")
                    self._recovery(role, [name], implied=before is None)
            for party in _CREDIT:
                if (rate := getattr(options, f"{party}_recovery")) is not None:
                    choice.recoveries[party] = rate
                    choice.forget(f"--{party}-recovery")
            if "discount" not in choice.columns and set(_FUNDING) & set(choice.columns):
                choice.columns = {k: it for k, it in choice.columns.items() if k not in _FUNDING}
                choice.said["--discount-column"] = (
                    "the discount curve is not known, so funding is left out; "
                    "--discount-column names it"
                )

    def _recovery(self, party: str, sets: Sequence[str], implied: bool = True) -> None:
        if not (column := self.choices[sets[0]].columns.get(party)):
            return
        flag, figure, quotes = f"--{party}-recovery", _CREDIT[party], self.quotes.get(column, ())
        fitting = [
            it for it in quotes if self.evidence.credit_misfit(figure, sets, column, it) <= 1
        ]
        shown = fitting[0] if len(quotes) > 1 and fitting else None
        # Under dynamic credit the figure rests on other survival, so it implies a wrong rate.
        if not quotes and implied and not self.dynamic:
            shown = self.evidence.implied_recovery(figure, sets, column)
        for choice in (self.choices[it] for it in sets):
            choice.recoveries[party] = rate = next(iter(quotes), 0.4) if shown is None else shown
            if shown is not None:
                choice.inferred[flag], choice.sources[flag] = f"{rate:g}", (figure.lower(),)
            elif len(quotes) != 1:
                choice.said[flag] = (
                    f"{column} has {len(quotes) or 'no'} recovery rates in marketdata.csv, and "
                    f"xva.csv implies none, so {100 * rate:g}% is assumed; {flag} sets another"
                )
