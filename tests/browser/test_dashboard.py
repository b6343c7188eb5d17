"""Signing in, the collection, administration, and what every view shares."""

import re

import pytest
from playwright.sync_api import expect

import nethash
from tests.support.networks import entries
from tests.support.pages import (
    add_filter,
    assert_accessible_and_whole,
    column,
    download,
    downloaded,
    go,
    open_address,
    section,
    settled,
)
from tests.support.servers import ADMIN_KEY
from tests.support.subjects import profiled

VIEWS = ["Cohorts", "Data quality", "Map", "Collection", "Admin", "Subject"]
MARKUP = "<img src=x onerror=alert(1)>"


def test_the_demo_link_signs_in_without_the_key_reaching_the_server_log(start_process, visit):
    server = start_process("--demo")
    key = re.search(r"/#key=(\S+)", server.output)[1]
    page = settled(visit(server, f"/#key={key}"))
    expect(go(page, "Collection").get_by_text("Synthetic networks")).to_be_visible()
    go(page, "Subject").get_by_role("button", name="Search").click()
    page.get_by_role("link", name="north-002").click()
    peers = section(settled(page), "Search other hospitals")
    peers.get_by_role("button", name=re.compile("^Ask")).click()
    expect(peers.get_by_role("link", name="Write to demo-harbour").first).to_be_visible()
    assert key not in page.url + server.log + "".join(request.url for request in page.sent)
    policy = server.http("GET", "/").headers["content-security-policy"]
    assert ("default-src 'none'" in policy, "unsafe" in policy) == (True, False)


def test_collection(page):
    go(page, "Collection")
    expect(page.get_by_role("row", name=re.compile("demo-west.*Noisy counts 45"))).to_be_visible()
    page.get_by_label("Colour by").select_option("group")
    expect(page.locator(".scatter")).to_contain_text("subtype-b (30)")
    add_filter(page, "filter", "group", "CONTROL")
    expect(section(page, "Entries").last.get_by_text("did you mean control?")).to_be_visible()
    add_filter(page, "filter", "group", "south", "ne")
    page.get_by_role("button", name="Remove").click()
    expect(page.locator(".chip")).to_have_count(0)
    add_filter(page, "filter", "group", "control")
    page.fill("#search", "SOUTH")
    page.press("#search", "Enter")
    expect(page.get_by_text("15 entries that you may see")).to_be_visible()
    assert {(row["site"], row["metadata.group"]) for row in downloaded(page)} == {
        ("demo-south", "control")
    }
    assert_accessible_and_whole(page)


def test_paging_stays_in_place_and_goes_back(page):
    go(page, "Collection").evaluate("scrollTo(0, 400)")
    for button, first in (("Next", 16), ("Next", 31), ("Previous", 16), ("Previous", 1)):
        page.get_by_role("button", name=button).press("Enter")
        expect(page.locator("td.name").first).to_have_text(f"north-{first:03}")
        expect(page.get_by_role("button", name=button)).to_be_focused()
        assert page.evaluate("scrollY") == 400
    expect(page.get_by_role("button", name="Previous")).to_be_disabled()


@pytest.mark.parametrize("count", [3, 5001])
def test_the_scatter_names_its_marks_for_keyboard_and_mouse(served, visit, count):
    served.admin.create_collection("c")
    few = sorted(entries("e", range(3)), key=lambda entry: entry.hash.density)
    copies = [few[2].model_copy(update={"name": f"copy{k}"}) for k in range(count - 3)]
    served.admin.add_entries("c", few + copies)
    page = go(settled(visit(served, f"/#key={ADMIN_KEY}")), "Collection")
    chart, picked = page.get_by_role("application"), page.locator(".picked")
    for _ in range(2):
        chart.press("ArrowRight")
    expect(chart.locator(".cursor")).to_have_text(few[1].name if count == 3 else "Entry 2")
    ring = chart.locator(".cursor circle").bounding_box()
    for key in ("ArrowLeft", "Enter"):
        chart.press(key)
    expect(picked.get_by_role("link")).to_have_text(few[0].name)
    page.mouse.click(ring["x"] + 7, ring["y"] + 7)
    expect(picked.get_by_role("link")).to_have_text(few[1].name)


def test_admin(page, served):
    go(page, "Admin").get_by_label("New site").fill("east")
    page.get_by_label("Its contact").fill("office@east.example")
    page.get_by_role("button", name="Add site").click()
    page.get_by_role("button", name="Admit").click()
    level = page.get_by_label("What east shares")
    for choice in "records", "counts":  # put back, so it must not hide a later change
        level.select_option(choice)
    newcomer = served.admin.get_collection("demo").members[-1]
    assert (newcomer.site, newcomer.disclosure, newcomer.noise) == (
        "east",
        "counts",
        nethash.Noise(),
    )
    for elsewhere in "records", "counts":
        served.admin.set_member("demo", "east", elsewhere)
        page.evaluate("dispatchEvent(new Event('focus'))")
        expect(level).to_have_value(elsewhere)
    level.select_option("records")
    expect(page.get_by_role("row", name="east Records")).to_contain_text("Not saved yet")
    assert served.admin.get_collection("demo").members[-1].disclosure == "counts"
    page.get_by_role("button", name="Save", exact=True).click()
    expect(page.get_by_text("site: east · disclosure: records")).to_be_visible()
    page.select_option("#site", "east")
    expect(page.get_by_text("east has no keys yet")).to_be_visible()
    page.get_by_role("button", name="Issue key").click()
    east = served.client(page.locator(".notice code").inner_text())
    assert east.get_collection("demo").members[-1].disclosure == "records"
    page.once("dialog", lambda dialog: dialog.accept())
    page.get_by_role("button", name=re.compile("Revoke key")).click()
    expect(page.get_by_role("cell", name=re.compile("Revoked"))).to_be_visible()
    with pytest.raises(nethash.AuthenticationError):
        east.whoami()
    assert [row["action"] for row in downloaded(page)[:2]] == ["refused", "revoke-key"]


def test_a_site_first_sees_what_others_asked_of_it(page, served, visit):
    served.admin.nearest(
        "demo", entry="south-001", limit=7, sites=["demo-north"], ask=["demo-west"]
    )
    for site, part in ("demo-north", "7 entries shown"), ("demo-west", "A count with noise"):
        key = served.admin.create_key(site, "contributor").key
        first = go(settled(visit(served, f"/#key={key}")), "Admin").locator(".card").first
        expect(first.get_by_role("heading")).to_have_text(f"What others asked of {site}")
        (row,) = first.get_by_role("row", name="Who resembles a scan?").all()
        expect(row).to_contain_text(part)
        assert site not in column(first, "Site")
        assert "describe" not in [event["action"] for event in downloaded(first)]
    assert_accessible_and_whole(first.page)


def test_noise_allowances_and_atlases(page, served, tmp_path):
    served.admin.query("demo", entry=1000000002, ask=["demo-west"])
    west = go(page, "Admin").get_by_role("group", name="Noise at demo-west")
    page.on("dialog", lambda dialog: dialog.accept())
    west.get_by_label("off by about").fill("10")
    west.get_by_role("button", name="Save noise").click()
    expect(west).to_contain_text("Each count is now off by about 10")
    expect(
        section(page, "Allowances at demo-west").get_by_role("row", name="local 1 24 1")
    ).to_be_visible()
    page.get_by_role("button", name="Renew local").click()
    expect(page.get_by_role("row", name="local 0 25 1")).to_be_visible()
    assert_accessible_and_whole(settled(page))
    west.get_by_label("Add noise").uncheck()
    west.get_by_role("button", name="Save noise").click()
    expect(west).to_contain_text("Exact counts do not hide")
    members = {member.site: member for member in served.admin.get_collection("demo").members}
    assert members["demo-west"].noise is None

    (tmp_path / "atlas.csv").write_text("system\n" + "Visual\nDefault\n" * 6)
    settled(page).get_by_label("New atlas").fill("tiny")
    page.set_input_files("#atlas-table", tmp_path / "atlas.csv")
    page.get_by_role("button", name="Store atlas").click()
    expect(page.get_by_role("row", name="tiny 12 local")).to_be_visible()
    page.get_by_role("button", name="Delete tiny").click()
    expect(page.get_by_role("row", name="tiny 12 local")).to_have_count(0)
    assert len(served.admin.get_collection("demo").atlases) == 3


def test_markup_shows_as_text_in_every_view_and_fits_a_tablet(served, visit):
    served.admin.create_collection("c", description=MARKUP)
    served.admin.update_site("local", contact=f"{MARKUP}\u202e")
    served.admin.create_key("local", "reader", label=MARKUP)
    metadata = [{MARKUP: group, "site": "\x01\u202e\uffff" + group} for group in (MARKUP, "other")]
    served.admin.add_entries(
        "c",
        (
            nethash.Entry(name=f"{MARKUP}{k}", metadata=metadata[k % 2], hash=profiled(k))
            for k in range(24)
        ),
    )
    page = settled(visit(served, f"/#key={ADMIN_KEY}", refusals=True))
    page.set_viewport_size({"width": 768, "height": 1024})
    page.get_by_role("link", name=f"{MARKUP}0").click()
    expect(page.get_by_role("heading", name=f"{MARKUP}0")).to_be_visible()
    for view in VIEWS:
        assert MARKUP in go(page, view).locator("main").inner_text()
        assert page.locator("main img").count() == 0
        assert "\u202e" not in page.locator("main").text_content(), view
        assert page.evaluate("document.documentElement.scrollWidth") <= 768, view
    assert "\\u202e" in page.locator("main").inner_text()
    assert download(page.get_by_role("button", name="scatter as PNG")).startswith(b"\x89PNG")


def test_empty_and_error_states(served, visit):
    page = visit(served, "/", refusals=True)
    assert_accessible_and_whole(settled(page))
    page.get_by_label("Key").fill("wrong")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("not known")
    page.get_by_label("Key").fill(ADMIN_KEY)
    page.keyboard.press("Enter")
    expect(page.get_by_text("No collections yet")).to_be_visible()
    served.admin.create_collection("c")
    for view in VIEWS[:4]:
        expect(go(page, view).locator(".empty, .error").first).to_be_visible()
    expect(page.get_by_text("nethash push c FOLDER")).to_be_visible()
    served.join("north", "c", "counts").add_entries("c", entries("e", range(3)))
    page.reload()
    expect(section(page, "Entries").last).to_contain_text("north does not show you any records")
    expect(page.get_by_text("nethash push")).to_have_count(0)
    for address, words in [
        ("subject?entry=77", "This entry was removed"),
        ("map?collection=x", "no collection"),
        ("map?filter=%5B1", "damaged"),
    ]:
        open_address(page, address)
        expect(page.get_by_role("alert")).to_contain_text(words)
    page.context.set_offline(True)
    page.get_by_role("navigation").get_by_role("link", name="Search").click()
    expect(page.get_by_role("alert")).to_contain_text("did not answer")
    page.context.set_offline(False)
    page.get_by_role("button", name="Try again").click()
    expect(page.get_by_role("heading", name="Search")).to_be_visible()


def test_an_address_that_could_mean_two_entries_is_refused(served, visit):
    served.admin.create_collection("c")
    served.admin.add_entries("c", entries("", [2, 1]))
    page = visit(served, "/", refusals=True)
    page.get_by_label("Key").fill(ADMIN_KEY)
    page.keyboard.press("Enter")
    expect(page.get_by_role("navigation")).to_be_visible()
    open_address(page, "subject?entry=1")
    expect(page.get_by_role("alert")).to_contain_text("local/2 (write id:1), local/1 (write id:2)")
    open_address(page, "collections").get_by_role("link", name="1", exact=True).click()
    expect(settled(page).get_by_role("heading", name="1", exact=True)).to_be_visible()
    assert "entry=id%3A2" in page.url


def test_the_api_reference_works_offline(served, visit):
    page = visit(served, "/docs")
    page.get_by_text("/v1/compare", exact=True).click()
    expect(page.get_by_text("The two-sample test of two hashes")).to_be_visible()
    expect(page.get_by_text("scaled_moment").first).to_be_visible()
