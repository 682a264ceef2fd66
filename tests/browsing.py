"""Serve explore's page, and use it in Chromium. Set CHROMIUM if that is not on the path."""

import contextlib
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect, sync_playwright
from support import BROWSER, QUIET_BROWSER
from terminal import MICROSIM, press_ctrl_c, started

expect.set_options(timeout=60_000)


@contextlib.contextmanager
def serving(scenario, jobs=2):
    """The server's process and address. It must leave the terminal free of tracebacks."""
    with started([*MICROSIM, "explore", scenario, "--no-browser", "--jobs", jobs]) as process:
        try:
            yield SimpleNamespace(process=process, address=process.stdout.readline().split()[-1])
        finally:
            if process.poll() is None:
                press_ctrl_c(process)
        assert process.communicate(timeout=60)[1] == "Interrupted.\n"


@contextlib.contextmanager
def browsing(address):
    """A function that opens a tab. No tab may raise an error, or ask for another server's page."""
    if BROWSER is None:
        pytest.skip("needs Chromium")
    faults = []

    def check(request):
        if not request.url.startswith((address, "data:")):
            faults.append(request.url)

    def opened():
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.set_default_timeout(60_000)
        page.on("request", check)
        page.on("pageerror", faults.append)
        page.on("dialog", faults.append)
        page.on("console", lambda line: line.type == "error" and faults.append(line.text))
        page.goto(address)
        expect(page.locator("#answer_status")).to_have_text("Up to date.")
        return page

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER, args=QUIET_BROWSER)
        with contextlib.closing(browser):
            yield opened
    assert faults == []


def enter(page, label, text):
    page.get_by_label(label, exact=True).fill(text)
    page.keyboard.press("Enter")


def download(page, name, folder):
    with page.expect_download() as waiting:
        page.get_by_role("link", name=name, exact=True).click()
    waiting.value.save_as(path := folder / waiting.value.suggested_filename)
    return path
