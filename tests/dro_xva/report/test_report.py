import dataclasses
import hashlib
import json

import pytest

from dro_xva import read_cubes, write_cubes
from dro_xva.run import pricing

NAME = "<script>document.title='x'</script> $a_{$ 銀行"


def opened(browser, path):
    """The page, once it has loaded with no request and no error."""
    page, events = browser.new_context(offline=True).new_page(), []
    page.on("request", lambda request: events.append(request.url))
    page.on("console", lambda message: events.append(message.text))
    page.goto(path.as_uri())
    assert [event for event in events if not event.startswith("data:")] == [path.as_uri()]
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    return page


def test_a_price_report_in_a_browser(browser, example, cli, tmp_path):
    (cube,) = read_cubes(example[0]).values()
    file = tmp_path / "cube.csv"
    write_cubes(file, [dataclasses.replace(cube, netting_set=NAME, values=cube.values[:100])])
    options = "--counterparty-spread 0.02 --unit 1e6 --radius 100% --json --report"
    (row,) = json.loads(cli("price", file, options, tmp_path / "r.html").out)["results"]

    page = opened(browser, tmp_path / "r.html")
    summary = page.locator("#summary")
    cells = summary.locator("td").all_inner_texts()
    assert cells[:4] == [NAME, "CVA", f"{row['baseline']:,.0f}", f"{row['value']:,.0f}"]
    assert cells[4] == f"{row['add_on']:,.0f}" and cells[6:] == ["verified", "no"]
    box = summary.bounding_box()
    assert box["y"] + box["height"] < page.viewport_size["height"]
    assert page.locator("figure img").count() == 8 and page.locator("script").count() == 0
    *parts, total = (
        float(text.replace(",", "")) for text in page.locator(".parts td + td").all_inner_texts()
    )
    assert sum(parts) == pytest.approx(total, abs=2) and total == round(row["add_on"])
    text = page.inner_text("body")
    assert hashlib.sha256(file.read_bytes()).hexdigest() in text and "implausible" in text


def test_a_validation_report_in_a_browser(browser, cli, tmp_path):
    options = "validate --count 1 --measure fva --solver clarabel --json --report"
    checks = json.loads(cli(options, tmp_path / "v.html").out)["checks"]
    page = opened(browser, tmp_path / "v.html")
    assert page.inner_text("#outcome").strip() == f"Verified: all {checks} checks passed."
    assert page.locator("figure img").count() == 1


def test_a_wrong_value_is_not_shown_as_verified(example, cli, tmp_path, monkeypatch):
    honest = pricing.robust_sweep

    def off(*arguments, **options):
        return [
            dataclasses.replace(r, value=r.value * 1.001) for r in honest(*arguments, **options)
        ]

    monkeypatch.setattr(pricing, "robust_sweep", off)
    cli("price", *example, "--measure cva --radius 0.01 --report", tmp_path / "r.html", code=1)
    assert "NOT VERIFIED" in (tmp_path / "r.html").read_text()


def test_a_report_that_cannot_be_written_is_refused_before_the_work(example, cli, tmp_path):
    output = cli("price", *example, "--report", tmp_path / "absent" / "r.html", code=2)
    assert "cannot be written" in output.err and not output.out
    assert "something else" in cli("price", *example, "--report", example[2], code=2).err


def test_a_report_of_xva_is_verified_and_says_what_its_amounts_are(example, cli, tmp_path):
    (cube,) = read_cubes(example[0]).values()
    write_cubes(tmp_path / "cube.csv", [dataclasses.replace(cube, values=cube.values[:20])])
    options = "--measure xva --radius 0.01 --report"
    cli("price", tmp_path / "cube.csv", *example[1:], options, tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "XVA is the expected net cost of credit and funding together" in page
    assert ">verified<" in page and "values, before recovery" in page


def test_a_report_leaves_out_a_ladder_whose_balls_need_the_cone_program(example, cli, tmp_path):
    (cube,) = read_cubes(example[0]).values()
    write_cubes(tmp_path / "cube.csv", [dataclasses.replace(cube, values=cube.values[:20])])
    options = "--measure cva --shift power:3 --radius 0.01 --report"
    cli("price", tmp_path / "cube.csv", *example[1:], options, tmp_path / "r.html")
    assert "wrong-way models</h3>" not in (tmp_path / "r.html").read_text(encoding="utf-8")
