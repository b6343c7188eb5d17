"""Figures say what they show, and drawing them reads no more than it needs."""

import itertools
from xml.etree import ElementTree

import numpy as np
from playwright.sync_api import expect

import nethash
from tests.support.pages import download, open_address, settled
from tests.support.servers import ADMIN_KEY
from tests.support.subjects import SYSTEMS, network, subjects


def words_in(svg):
    return " ".join("".join(ElementTree.fromstring(svg).itertext()).split())


def saved_text(page, figure):
    return words_in(download(page.get_by_role("button", name=f"{figure} as SVG")))


def test_only_a_tested_pair_is_read_and_the_map_shows_no_other_test(page, served):
    def reads():
        events = served.admin.read_audit(collection="demo", limit=100).events
        return [e.action for e in events if e.site == "local" and "ids" in e.details]

    open_address(page, "map")  # after signing in
    assert reads() == []
    chart, test = page.get_by_role("application"), page.locator("#pair table")
    for key in "ArrowDown", "Enter":
        chart.press(key)
    expect(test).to_be_visible()
    chart.press("ArrowDown")
    expect(test).to_have_count(0)
    assert set(reads()) == {"compare"}
    assert "Every pair of 90 entries" in saved_text(page, "map")


def test_a_saved_trend_has_its_title_step_and_units(page, served, tmp_path):
    answer = served.admin.trend("demo", outcome="age")
    nethash.draw(answer, tmp_path / "trend.svg")
    open_address(page, "trend?outcome=age&feature=Default:Default")
    from_python = words_in((tmp_path / "trend.svg").read_bytes())
    unit = "a share of the site's usual mean weight"
    for text in saved_text(page, "differences"), from_python:
        assert f"As age rises by {answer.outcome_deviation:.3g}" in text
        assert "one standard deviation of age" in text
        assert unit in text
        assert "Choose a cell" not in text
    assert "How do they change with age?" in from_python
    up_close = saved_text(page, "trend")
    assert up_close.startswith("Within Default (absolute), adjusted, against age")
    assert unit in up_close


def test_every_failed_scan_can_be_removed_and_no_name_covers_another(served, visit):
    def failed(seed):
        weights, has_signal = network(seed), SYSTEMS != "C"
        weights *= np.where(np.outer(has_signal, has_signal), 1, 0.001)
        hash = nethash.hash_network(weights, systems=SYSTEMS)
        return nethash.Entry(name=f"failed-scan-{seed}", hash=hash)

    served.admin.create_collection("c")
    served.admin.add_entries("c", [*subjects("s", range(89)), *map(failed, range(100, 109))])
    page = open_address(settled(visit(served, f"/#key={ADMIN_KEY}")), "quality")
    count = served.admin.outliers("c").failed
    assert count >= 9
    expect(page.locator(".sentence").first).to_contain_text(f"{count} of 98")
    expect(page.get_by_role("button", name="Remove")).to_have_count(count)
    expect(page.locator(".callouts circle")).to_have_count(count)
    names = [name.bounding_box() for name in page.locator(".callouts text").all()]
    assert names
    for a, b in itertools.combinations(names, 2):
        is_beside = a["x"] + a["width"] <= b["x"] or b["x"] + b["width"] <= a["x"]
        assert is_beside or abs(a["y"] - b["y"]) >= 12
