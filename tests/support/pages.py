"""Steps on the dashboard, as a user takes them."""

import csv
import re
from pathlib import Path

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect


def settled(page):
    page.evaluate("new Promise(requestAnimationFrame)")
    expect(page.locator("main > *:not(noscript)").first).to_be_attached()
    expect(page.locator(".loading, [aria-busy]")).to_have_count(0)
    return page


def go(page, view):
    page.get_by_role("navigation").get_by_role("link", name=view).click()
    expect(page).to_have_title(re.compile(view))
    return settled(page)


def open_address(page, address):
    page.goto(f"{page.url.partition('#')[0]}#/{address}")
    return settled(page)


def section(page, heading):
    return page.locator(".card", has=page.get_by_role("heading", name=heading))


def add_filter(page, name, field, value, operator="eq"):
    page.select_option(f"#{name}-field", field)
    page.select_option(f"#{name}-operator", operator)
    page.fill(f"#{name}-value", value)
    page.press(f"#{name}-value", "Enter")
    expect(page.locator(".chip", has_text=value)).to_be_visible()
    settled(page)


def download(button):
    button.page.wait_for_timeout(110)  # Chromium drops the eleventh download in a second
    with button.page.expect_download() as started:
        button.click()
    return Path(started.value.path()).read_bytes()


def downloaded(part):
    """The rows of the last CSV that this part of a page offers."""
    return _rows(download(part.get_by_role("button", name=re.compile("CSV")).last))


def saved_participants(page):
    return _rows(download(page.get_by_role("button", name="Save this table")))


def _rows(content):
    return list(csv.DictReader(content.decode("utf-8-sig").splitlines()))


def column(part, heading):
    headings = [text.strip() for text in part.locator("th").all_text_contents()]
    return part.locator(f"td:nth-child({headings.index(heading) + 1})").all_text_contents()


def assert_accessible_and_whole(page):
    """With everything unfolded, on a tablet."""
    page.set_viewport_size({"width": 768, "height": 1024})
    page.evaluate("document.querySelectorAll('details').forEach(fold => fold.open = true)")
    violations = Axe().run(page).response["violations"]
    serious = [v for v in violations if v["impact"] in ("serious", "critical")]
    assert [(v["id"], v["nodes"][0]["html"]) for v in serious] == []
    clipped = """[...document.querySelectorAll('html, .scroll, figure')]
        .filter(part => part.scrollWidth > part.clientWidth + 1).map(part => part.innerText)"""
    assert page.evaluate(clipped) == []
