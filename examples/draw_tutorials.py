"""Run the tutorials, and keep their figures: python examples/draw_tutorials.py docs/images

The picture of the report needs playwright, and Chromium on the PATH.
"""

import contextlib
import re
import runpy
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

ROOT = Path(__file__).resolve().parents[1]
A4_TEXT_WIDTH = 673  # in pixels


def follow(page: Path) -> None:
    names = {"__name__": "tutorial"}
    for language, block in re.findall(
        r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.S | re.M
    ):
        if language == "python":
            exec(block, names)
        elif language == "sh":
            command, _, code = block.partition("# exits ")
            done = subprocess.run([sys.executable, "-m", "dro_xva", *command.split()[1:]])
            if done.returncode != int(code or 0):
                sys.exit(f"{page.name}: {command.strip()} exited {done.returncode}")


def photograph(report: Path, picture: Path) -> None:
    with sync_playwright() as driver:
        found = shutil.which("chromium") or shutil.which("google-chrome")
        browser = driver.chromium.launch(executable_path=found)
        page = browser.new_page(viewport={"width": A4_TEXT_WIDTH, "height": 1100})
        page.emulate_media(media="print")
        page.goto(report.as_uri())
        box = page.locator("#first").bounding_box()
        clip = {"x": 0, "y": 0, "width": A4_TEXT_WIDTH, "height": box["y"] + box["height"]}
        page.screenshot(path=picture, clip=clip)


def main(images: Path) -> None:
    with tempfile.TemporaryDirectory() as name, contextlib.chdir(name):
        folder = Path(name)
        runpy.run_path(str(ROOT / "examples/make_cube.py"))["main"](folder)
        for page in sorted((ROOT / "docs/tutorials").glob("*.md")):
            follow(page)
        photograph(folder / "reserve.html", folder / "desk-report.png")
        for picture in folder.glob("*.png"):
            shutil.copy(picture, images)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]).resolve())
