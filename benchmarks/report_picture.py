"""Makes docs/pictures/report.png from made-up EEG in which T7 comes loose. Needs Chromium.

python benchmarks/report_picture.py
"""

import io
import shutil
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

import ezmsg_pli as pli
from ezmsg_pli.dsp.synthetic import biosignal, hum

TARGET = Path(__file__).resolve().parent.parent / "docs" / "pictures" / "report.png"
SITES = ["Fp1", "Fp2", "C3", "C4", "T7", "T8", "O1", "O2"]
FS, SECONDS, LOOSE_S = 500, 300, 192


def main() -> None:
    pickup = hum(FS, SECONDS, len(SITES), amplitude=15)
    pickup[LOOSE_S * FS :, SITES.index("T7")] *= 12
    eeg = biosignal("eeg", FS, SECONDS, len(SITES)) + pickup
    report = pli.report(eeg, FS, labels=SITES, unit="µV")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 960, "height": 1400}, device_scale_factor=1.5)
        page.set_content(report._repr_html_())
        last = page.locator("figure").nth(3).bounding_box()
        shot = page.screenshot(
            clip={"x": 0, "y": 0, "width": 960, "height": last["y"] + last["height"] + 8}
        )
    Image.open(io.BytesIO(shot)).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(
        TARGET, optimize=True
    )
    print(f"{TARGET}: {TARGET.stat().st_size // 1000} kB")


if __name__ == "__main__":
    main()
