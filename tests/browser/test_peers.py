from urllib.parse import unquote

from playwright.sync_api import expect

from tests.support.networks import entries
from tests.support.pages import (
    assert_accessible_and_whole,
    column,
    downloaded,
    go,
    section,
    settled,
)
from tests.support.peers import connect
from tests.support.servers import ADMIN_KEY

MARKUP = "<img src=x onerror=alert(1)>"


def test_peers_are_asked_on_a_click_and_a_case_is_traced_by_its_holder(hospital, visit):
    north, gone = hospital("north", entries("n", range(4), kind="a")), hospital("gone")
    south = hospital("south", entries("s", range(10, 18), kind=MARKUP, mrn="secret"))
    south.card = south.keys.card(
        "south", south.card.address, "Dr O'Brien <m.o'brien@south.example>"
    )
    connect(north, south, gone, give="cases", show=["kind"])
    gone.close_peer_port()
    page = settled(visit(north, f"/#key={ADMIN_KEY}"))
    page.get_by_role("link", name="n0", exact=True).click()
    card = section(settled(page), "Search other hospitals")
    expect(card).to_contain_text("Asking sends this to gone and south:The network's size")
    assert south.admin.list_peers().peers[1].questions_left == 100

    expect(card).to_contain_text("Questions left: not known at gone; 100 at south")

    card.get_by_role("button", name="Ask 2 hospitals").dblclick()
    expect(card.locator(".sentence")).to_contain_text("1 of 2 peers answered.")
    complete, further, states = card.locator("table").all()
    ranking = north.admin.nearest("c", entry="n0", peers="south").ranking
    for table, is_complete in ((complete, True), (further, False)):
        listed = [r.name or r.reference for r in ranking if r.complete == is_complete]
        assert column(table, "Entry or case") == listed
    expect(card.get_by_role("heading", name="Further down, with gaps")).to_be_visible()
    assert (column(complete, "kind") + column(further, "kind")).count(MARKUP) == 3
    assert column(states, "State") == ["Not reached", "Answered"]
    assert column(states, "Cost") == ["0", "1"]
    go(page, "Map").go_back()
    expect(card).to_contain_text("99 at south")
    assert column(states, "Cost") == ["0", "1"]
    assert sum("peers" in (request.post_data or "") for request in page.sent) == 1
    page.set_viewport_size({"width": 390, "height": 800})
    write = card.get_by_role("link", name="Write to south").first
    for shown in write, card.locator("[data-name^=Similarity]").first:
        box = shown.bounding_box()
        assert box["x"] + box["width"] < 390
    link = unquote(card.get_by_role("link", name="Write to south").first.get_attribute("href"))
    reference = link.partition("subject=nethash case ")[2].partition("&")[0]
    assert link.startswith("mailto:m.o'brien@south.example?")
    assert reference in [row["reference"] for row in downloaded(card)]
    assert_accessible_and_whole(page)
    settled(page.reload() and page)
    assert south.admin.list_peers().peers[1].questions_left == 99

    card = section(go(settled(visit(south, f"/#key={ADMIN_KEY}")), "Admin"), "Peers in c")
    expect(card).to_contain_text("The 3 nearest entries of local as cases, with kind")
    card.get_by_label("Reference").fill(f"Re: nethash case ({reference.upper()}).")
    card.get_by_role("button", name="Trace").click()
    expect(card.locator("table").last.locator("tbody tr")).to_have_count(1)
    name = south.admin.list_cases(reference=reference).cases[0].name
    assert column(card.locator("table").last, "Our entry") == [name]
    south.admin.delete_entry("c", south.admin.get_entry("c", name).id)
    card.get_by_role("button", name="Trace").click()
    expect(card.locator("table").last).to_contain_text("(deleted)")
    card.get_by_role("button", name="Check peers").click()
    expect(card).to_contain_text("north is fine.")
    expect(section(card.page, "What others asked")).to_contain_text("3 entries given as cases")

    north.admin.query("c", entry="n0", by="kind", peers="south")
    page = settled(card.page.reload() and card.page)
    parts = column(section(page, "What others asked"), "Your part in the answer")
    assert parts[0] == "3 entries given as cases; A count with noise; a tally by kind"
    expect(section(page, "Peers in c")).to_contain_text("It can tell who is stored.")
    expect(section(page, "Noise in c")).to_contain_text("There is no guarantee against peer:")
    card = section(page, "Allowances at local")
    assert (column(card, "Asker"), column(card, "Spent")) == (["peer:north"], ["3"])
