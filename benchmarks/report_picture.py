"""Remake docs/report.png, the picture of the report. Needs Playwright, Chromium and Pillow."""

import io
import shutil
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

import seqsel
from seqsel.models import MM1

PICTURE = Path(__file__).parents[1] / "docs" / "report.png"
RATES = (1.0, 1.02, 1.04, 1.06, 1.08, 1.1, 1.12)


def main() -> None:
    queues = {f"rate {rate:.2f}": MM1(arrival_rate=0.5, service_rate=rate) for rate in RATES}
    # With matched numbers the race is over too soon to show the continuation region.
    result = seqsel.select(queues, delta=0.08, goal="min", seed=1, crn=False)
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        path = Path(folder, "report.html")
        result.report(path)
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1200, "height": 900}, device_scale_factor=1)
        page.goto(path.as_uri())
        page.click("#race > summary")
        page.locator("#race > summary").blur()
        panels = page.locator("#explanation").bounding_box()
        bottom = page.evaluate("scrollY") + panels["y"] + panels["height"] + 5
        clip = {"x": 0, "y": 0, "width": 1200, "height": bottom}
        shot = page.screenshot(clip=clip, full_page=True)
    Image.open(io.BytesIO(shot)).convert("RGB").quantize(256).save(PICTURE, optimize=True)
    print(f"Wrote `docs/report.png`, {PICTURE.stat().st_size / 1000:.0f} kB.")


if __name__ == "__main__":
    main()
