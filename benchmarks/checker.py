"""How the checker's time grows with the dates and the paths, with integrated defaults."""

from harness import MEASURES, from_curves, random_walks, report, seconds, setting

from dro_xva import robust_xva
from validation.checker import check, claim_of


def checking_time(measure: str, paths: int, dates: int, keep: tuple[str, ...] = ()) -> float:
    scenarios = from_curves(random_walks(paths, dates), measure)
    claim = claim_of(robust_xva(scenarios, measure, *setting(scenarios, measure), keep=keep))
    assert check(claim).verified
    return seconds(lambda: check(claim), repeats=1)


def main() -> None:
    for measure in MEASURES:
        large = checking_time(measure, 2000, 600)
        report(f"{measure}: seconds to verify 2,000 x 600", large)
        report("  over a tenth of the dates", large / checking_time(measure, 2000, 60), 15)
        report("  over a tenth of the paths", large / checking_time(measure, 200, 600), 15)


if __name__ == "__main__":
    main()
