"""The dashboard on a collection that does not hold brains."""

import re

from playwright.sync_api import expect

import nethash
from tests.support.networks import as_csv, entries
from tests.support.pages import assert_accessible_and_whole, column, go, section, settled
from tests.support.servers import ADMIN_KEY

OF_BRAINS = re.compile(
    r"\b(scans?|scanners?|people|patients?|regions|fMRI|disease)\b", re.IGNORECASE
)


def test_a_search_lists_by_similarity_and_speaks_of_networks(page):
    page.get_by_label("Collection").select_option("demo-graphs")
    expect(page.get_by_role("heading", name="Search")).to_be_visible()
    page.get_by_placeholder("Name, id or metadata").fill("hubs-250")
    page.get_by_role("button", name="Search", exact=True).click()
    settled(page).get_by_role("link", name="hubs-250").click()
    alike = section(page, "Which networks look like it?")
    expect(alike.get_by_role("status")).to_contain_text("Similarity by shape")
    matches = section(settled(page), "Which networks match it")
    expect(matches.get_by_role("status")).to_contain_text("could share a model")
    for part in (alike, matches):
        similarities = [*map(float, column(part, "Similarity by shape"))]
        assert similarities == sorted(similarities, reverse=True) != []
    expect(page.get_by_text("Caution")).to_have_count(0)
    page.get_by_label("Show whether it is usual").check()
    expect(section(page, "Is it usual?").locator(".sentence")).to_contain_text("reference")
    assert_accessible_and_whole(settled(page))
    assert OF_BRAINS.findall(page.locator("body").inner_text()) == []
    for view in ("Cohorts", "Data quality", "Map", "Collection"):
        assert OF_BRAINS.findall(go(page, view).locator("body").inner_text()) == [], view


def test_a_dropped_network_is_searched_by_shape(page):
    page.get_by_label("Collection").select_option("demo-graphs")
    content = as_csv(nethash.simulate("SmoothGraphon-2", 120, seed=1))
    file = {"name": "mine.csv", "mimeType": "text/csv", "buffer": content}
    page.get_by_label("Drop a network or its hash file here").set_input_files(file)
    page.get_by_role("button", name=re.compile("Send")).click()
    alike = section(page, "Which networks look like it?")
    expect(alike.get_by_role("status")).to_contain_text(
        re.compile("nearest to this network.*by shape")
    )


def test_numbered_labels_are_tallied_first_and_one_site_is_never_tallied(served, visit):
    served.admin.create_collection("c")
    served.admin.add_entries("c", entries("a", range(4)))
    page = settled(visit(served, f"/#key={ADMIN_KEY}"))
    page.get_by_role("link", name="a0", exact=True).click()
    alike = section(page, "Which networks look like it?")
    expect(alike.locator("table")).to_be_visible()
    assert "storing site" not in alike.inner_text()
    for label in 0, 1:
        served.admin.add_entries("c", entries("bc"[label], [5 + label, 7 + label], label=label))
    expect(page.reload() and page.locator("#tally")).to_have_value("label")
