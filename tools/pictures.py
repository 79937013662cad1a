"""Draw the pictures of the README and the gallery, in docs/images. The reports need Chromium."""

import argparse
import io
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image
from playwright.sync_api import sync_playwright

import rarekit as rk
from tools.lessons import ROOT

IMAGES, REPORTS = ROOT / "docs" / "images", ROOT / "build" / "reports"
TEMPLATES = ("credit", "market", "options", "tail")
WIDTH, GALLERY_HEIGHT, README_HEIGHT = 860, 1500, 520
COLOURS = 64  # enough for text and curves, at a third of the size


def save(image: Image.Image, name: str) -> None:
    path = IMAGES / f"{name}.png"
    small = image.convert("RGB").quantize(COLOURS, Image.Quantize.FASTOCTREE)
    small.save(path, optimize=True)
    print(f"wrote {path.relative_to(ROOT)}, {path.stat().st_size // 1000} kB")


def screenshot(page: Path) -> Image.Image:
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program)
        tab = browser.new_page(viewport={"width": WIDTH, "height": GALLERY_HEIGHT})
        tab.goto(page.as_uri())
        return Image.open(io.BytesIO(tab.screenshot()))


def report(template: str) -> None:
    folder = rk.reports.run(rk.sample_path(f"{template}.yaml"), out=REPORTS / template)
    image = screenshot(folder / "report.html")
    save(image, f"report-{template}")
    if template == "credit":
        save(image.crop((0, 0, WIDTH, README_HEIGHT)), "report-top")


def tail_curve() -> None:
    rk.plot.use_style()
    size = (5.2, 5.2 * README_HEIGHT / WIDTH)
    figure, ax = plt.subplots(figsize=size, dpi=WIDTH / size[0])
    loss = rk.probability(rk.models.Hedging(), below=-2.4, rng=1)
    rk.plot.tail_curve(loss, ax=ax)
    title = f"A hedger's loss of 2.4 has a chance of {loss.value * 1e6:.1f} in a million"
    ax.set(title=title, xlabel="Profit or loss", ylabel="Chance of this or worse")
    figure.savefig(file := io.BytesIO(), format="png")
    save(Image.open(file), "tail-curve")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"curve, {', '.join(TEMPLATES)}; all by default")
    for name in parser.parse_args().names or ("curve", *TEMPLATES):
        tail_curve() if name == "curve" else report(name)
