"""What every template's report must meet. Its own tests call these on the runs that they share."""

import os
import re
import shutil
from pathlib import Path

import pytest

import rarekit as rk
from rarekit.reports.page.figures import DPI

INTERNALS = "(?i)proposal|shaker|variance ratio|tilt|evaluations|above (?:its|their) 95%"
PHONE_PIXELS, SMALLEST_TYPE = 390, 11
# All that a reader would have to scroll sideways for, or could not read.
FAULTS = """([smallest, dpi]) => {
  const faults = [], screen = document.documentElement.clientWidth;
  document.querySelectorAll("details").forEach(section => { section.open = true; });
  for (const part of document.querySelectorAll("main *:not(sup, math *)")) {
    const box = part.getBoundingClientRect(), name = `${part.tagName} ${part.textContent}`;
    const words = [...part.childNodes].some(node => node.nodeType == Node.TEXT_NODE);
    if (box.right > screen + 1) faults.push(`off screen: ${name.slice(0, 60)}`);
    if (words && parseFloat(getComputedStyle(part).fontSize) < smallest)
      faults.push(`small type: ${name.slice(0, 60)}`);
    // A figure's labels are of 10 points.
    if (part.tagName == "IMG" && !(10 / 72 * dpi * box.width / part.naturalWidth >= smallest))
      faults.push(`small figure: ${part.alt}`);
  }
  return faults;
}"""


def on_a_phone(folder):
    """Open a report in Chromium: what it shows at first, and its faults with all sections open."""
    program = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
    if not program:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not on PATH")
    from playwright.sync_api import sync_playwright

    offline = ["--host-resolver-rules=MAP * ~NOTFOUND", "--disable-quic"]
    # No browser is kept between tests: Playwright holds the thread's event loop while it is open.
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program, args=offline)
        tab, fetched = browser.new_page(viewport={"width": PHONE_PIXELS, "height": 800}), []
        tab.on("request", lambda request: fetched.append(request.url))
        tab.goto((folder / "report.html").as_uri())
        shown, faults = tab.inner_text("main"), tab.evaluate(FAULTS, [SMALLEST_TYPE, DPI])
    return shown, faults + [url for url in fetched[1:] if not url.startswith("data:")]


def assert_plain_and_legible(folder):
    summary = rk.reports.load(folder)["summary"]
    assert 2 <= len(re.split(r"(?<=\.) (?=[A-Z“])", summary)) <= 3
    shown, faults = on_a_phone(folder)
    assert faults == []
    assert shown.index(summary[:20]) < shown.index("95% interval")
    body, _, _ = shown.rpartition("Inputs, seed and versions")
    assert "How it was computed" in body and not re.findall(INTERNALS, body)


def assert_released_fields(folder):
    """The report has each field that release 0.1.0 wrote for the template's example.

    A line of `released_fields.txt` is a path, and the fields of the mapping or the rows there.
    """
    found = rk.reports.load(folder)
    lines = Path(__file__).with_name("released_fields.txt").read_text("utf-8").splitlines()
    wanted = [line for line in lines if line.startswith(("*", found["template"]))]
    assert not all(line.startswith("*") for line in wanted)
    for line in wanted:
        path, _, fields = line.partition(": ")
        part = found
        for key in path.split("/")[1:]:
            part = part[key][0] if isinstance(part[key], list) else part[key]
        assert set(fields.split(" | ")) <= set(part), path
