"""How soon the page of `microsim explore` shows a first estimate of the HCC model.

    python benchmarks/explore.py

It needs the `dev` extra, and Chromium on the path or in CHROMIUM. The time runs from Enter in a
price's box to the first frame with the new answer. Each is paired with `microsim.run` on the
scenario file for the same patients, price and engine. Both are by the clock, as a user waits.
"""

from __future__ import annotations

import os
import shutil
import statistics
import subprocess
import sys
import time

from playwright.sync_api import Page, expect, sync_playwright

import microsim
from microsim.explore.jobs import sizes
from microsim.explore.question import Question

SCENARIO = microsim.examples()["hcc_treatment"]
PRICES = range(2_000_000, 2_900_000, 100_000)
TIMER = """() => {
  window.waited = new Promise((resolve) => addEventListener("keydown", () => {
    const start = performance.now(), headline = document.getElementById("headline");
    const lead = () => headline.querySelector(".lead").textContent, before = lead();
    const look = () => lead() === before ? requestAnimationFrame(look)
      : resolve([(performance.now() - start) / 1000, lead()]);
    look();
  }, { once: true, capture: true }));
}"""


def settle(page: Page) -> None:
    expect(page.locator("#answer_status")).to_have_text("Up to date.", timeout=120_000)
    expect(page.locator("#plane_status")).to_have_text("", timeout=120_000)


def pair(page: Page, price: int, size: dict[str, int]) -> tuple[float, float]:
    """Seconds for the page, and for the function."""
    box = page.locator("[data-key*=cost_resection]")
    page.evaluate(TIMER)
    box.fill(str(price))
    box.press("Enter")
    waited, shown = page.evaluate("window.waited")
    settle(page)
    start = time.perf_counter()
    results = microsim.run(SCENARIO, set={"cost_resection": price}, engine="vector", jobs=1, **size)
    direct = time.perf_counter() - start
    assert f"{results.incremental['icer'].max():,.0f}" in shown, "not the same patients"
    return waited, direct


if __name__ == "__main__":
    size = sizes(microsim.load(SCENARIO), Question(SCENARIO, {}, "vector"))[0]
    command = [sys.executable, "-m", "microsim", "explore", SCENARIO, "--no-browser"]
    chromium = shutil.which(os.environ.get("CHROMIUM", "chromium"))
    quiet = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            with sync_playwright() as playwright:
                page = playwright.chromium.launch(executable_path=chromium, args=quiet).new_page()
                page.goto(server.stdout.readline().split()[-1])
                settle(page)
                microsim.run(SCENARIO, engine="vector", jobs=1, **size)  # To import it.
                pairs = [pair(page, price, size) for price in PRICES]
        finally:
            server.terminate()
    waits, directs = zip(*pairs, strict=True)
    ratios = [waited / direct for waited, direct in pairs]
    print(f"{size['patients'] * size['replications']:,} patients a strategy, {len(pairs)} changes")
    for name, values in (("page (s)", waits), ("microsim.run (s)", directs), ("ratio", ratios)):
        low, middle, high = min(values), statistics.median(values), max(values)
        print(f"{name:17} median {middle:.2f}, from {low:.2f} to {high:.2f}")
