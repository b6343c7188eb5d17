"""The dashboard does what it shows, keeps what was typed, and forgets who has left."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from nethash import InputError
from nethash.catalog.operating import demo
from tests.support.networks import as_csv
from tests.support.pages import add_filter, column, download, go, open_address, section, settled
from tests.support.servers import ADMIN_KEY
from tests.support.subjects import changed, subjects

DROP = """files => {
    const dataTransfer = new DataTransfer();
    for (const [name, text] of files) dataTransfer.items.add(new File([text], name));
    document.querySelector('.drop').dispatchEvent(new DragEvent('drop', { dataTransfer }));
}"""


def as_site(served, visit, site, **options):
    key = served.admin.create_key(site, "contributor")
    return settled(visit(served, f"/#key={key.key}", **options)), key


def answering(page, accept=True):
    """The questions that the page goes on to ask."""
    asked = []

    def answer(dialog):
        asked.append(dialog.message)
        dialog.accept() if accept else dialog.dismiss()

    page.once("dialog", answer)
    return asked


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()
    return settled(page)


def test_the_demos_key_removes_the_failed_scan(page, served, visit):
    expect(go(page, "Data quality").get_by_text("A contributor of demo-south can")).to_be_visible()
    key = demo.link_key(served.app.state.catalog, admin=True)
    south = go(settled(visit(served, f"/#key={key}", refusals=True)), "Data quality")
    address = south.get_by_role("link", name="south-031").first.get_attribute("href")
    answering(south, accept=False)
    expect(press(south, "Remove south-031").locator(".sentence").first).to_contain_text("1 of 90")
    answering(south)
    expect(press(south, "Remove south-031").locator(".sentence").first).to_contain_text("of 89")
    open_address(south, address[2:])
    expect(south.get_by_role("alert")).to_have_text(re.compile("^This entry was removed"))
    expect(south.get_by_role("heading", name="Is it usual?")).to_have_count(0)
    south.get_by_label("Or pick a stored entry").fill("2000000030")
    expect(press(south, "Search").get_by_role("link", name="south-030")).to_be_visible()


def test_the_map_keeps_a_pair_and_lists_its_blocks(page, served):
    answer = served.admin.similarity_map("demo", by="age")
    open_address(page, "map?by=age").locator(".matrix").click(position={"x": 30, "y": 200})
    link = page.locator("dd a").first
    pinned, box = link.inner_text(), page.locator(".matrix").bounding_box()
    page.mouse.move(box["x"] + box["width"] - 5, box["y"] + 400, steps=5)
    blocks = page.locator(".beside table").first
    (median,) = (text for text in blocks.locator("th").all_text_contents() if "Median" in text)
    assert [*map(float, column(blocks, median))] == [group.median for group in answer.subgroups]
    page.get_by_text("The entries of block 1").click()
    assert page.locator(".members").first.locator("a").count() == answer.subgroups[0].size
    link.click()
    expect(page.get_by_role("heading", name=pinned)).to_be_visible()


def test_a_sound_scan_from_another_hospital_is_not_called_failed(page, served, visit):
    north, _ = as_site(served, visit, "demo-north")
    scan = demo.DemoSite("east", 120, 0.22, "counts").entries(3)[0].hash.model_dump_json()
    north.get_by_label("The scan's site").select_option("another hospital")
    north.get_by_label("The scan's age").fill("40,5")
    north.evaluate(DROP, [["scan.json", scan]])
    usual = section(north, "Is it usual?")
    expect(usual.locator(".sentence")).to_contain_text("In doubt")
    expect(usual.locator(".sentence")).not_to_contain_text("failed")
    north.get_by_label("age", exact=True).check()
    expect(usual).to_contain_text("The fit took age as a number.")
    north.get_by_label("sex", exact=True).check()
    expect(north.get_by_text("do not allow for sex until")).to_be_visible()
    expect(settled(north).get_by_role("alert")).to_have_count(0)
    asked = [request for request in north.sent if "/norm" in request.url][-1].post_data_json
    assert asked["metadata"] == {"@site": "another hospital", "age": 40.5}


def test_consent_is_for_the_file_that_is_sent(page, tmp_path):
    matrix = as_csv(np.ones((12, 12)))
    (tmp_path / "chosen.csv").write_bytes(matrix)
    page.set_input_files("#upload", tmp_path / "chosen.csv")
    page.evaluate(DROP, [["dragged.csv", matrix.decode()]])
    expect(page.get_by_text("The raw network dragged.csv will leave")).to_be_visible()
    assert page.input_value("#upload").endswith("dragged.csv")
    page.evaluate(DROP, [["a.csv", ""], ["b.csv", ""]])
    expect(page.get_by_role("alert")).to_contain_text("You dropped 2 files, and none was opened")
    expect(page.get_by_role("button", name="Send the network")).to_have_count(0)


def test_an_error_stands_beside_its_field_in_the_pages_own_words(page, served, visit):
    north, _ = as_site(served, visit, "demo-north", refusals=True)
    north.evaluate(
        DROP, [["series.csv", as_csv(np.random.default_rng(0).random((90, 20))).decode()]]
    )
    expect(press(north, "Send the network").get_by_role("alert")).to_contain_text(
        "use “It holds regions' time series”"
    )
    north.get_by_label("Node count").fill("many")
    press(north, "Send the network")
    expect(north.locator("label", has_text="Node count").get_by_role("alert")).to_have_text(
        "Enter a whole number."
    )
    with pytest.raises(InputError, match=r"^reference: "):  # and not "query.reference"
        served.admin.list_cases(reference="x" * 1001)
    go(north, "Trend").click("#ask-as-study")
    north.fill("#study-name", "blank")
    purpose = north.locator("label", has_text="Purpose")
    for text, advice in (" ", "Fill this in."), ("x" * 5000, "Shorten this to"):
        north.fill("#study-purpose", text)
        expect(purpose.get_by_role("alert")).to_have_count(0)
        press(north, "Ask the sites")
        expect(purpose.get_by_role("alert")).to_contain_text(advice)


def test_the_next_person_sees_nothing_of_the_last(page, served, visit):
    north, key = as_site(served, visit, "demo-north", refusals=True)
    scan = served.admin.get_entry("demo", 1000000001).hash.model_dump_json()
    north.evaluate(DROP, [["jones.json", scan]])
    expect(north.get_by_role("heading", name="jones.json")).to_be_visible()
    address = settled(north).url
    served.admin.revoke_key("demo-north", key.id)
    north.evaluate("dispatchEvent(new Event('focus'))")
    expect(north.get_by_role("alert")).to_contain_text("revoked")
    north.get_by_label("Key").fill(ADMIN_KEY)
    assert "jones" not in press(north, "Sign in").content()
    north.goto(address)
    expect(north.get_by_text("Drop it again")).to_be_visible()


def test_a_link_opens_in_a_new_tab_signed_in_until_either_signs_out(page):
    with page.context.expect_page() as opened:
        page.get_by_role("link", name="Trend").click(modifiers=["Control"])
    expect(opened.value.get_by_role("heading", name="Trend")).to_be_visible()
    page.get_by_role("button", name="Sign out").click()
    expect(opened.value.get_by_role("heading", name="Sign in")).to_be_visible()


def test_the_page_says_that_it_waits_for_the_provider(served, visit):
    page = visit(served, "/")
    settled(page).evaluate("sessionStorage.setItem('nethash-started', '{\"secret\": \"s\"}')")
    page.route("**/sign-in/finish*", lambda route: None)
    page.goto("about:blank")
    page.goto(f"{served.url}/#signed-in?code=c")
    expect(page.get_by_text("Signing in…")).to_be_visible()


def test_an_address_holds_the_whole_question_and_an_open_tab_obeys_it(page):
    assert "outcome=age" in go(page, "Trend").url
    address = go(page, "Cohorts").url.partition("#/")[2]
    assert ("subtype-a" in address, "control" in address) == (True, True)
    for feature, title in ("Visual:Visual", "Within Visual"), ("vshape", "V-shapes"):
        open_address(page, f"{address}&feature={feature}")
        expect(page.locator("#detail h2")).to_contain_text(title)
    expect(page.locator("#batch option", has_text="group")).to_have_count(0)
    open_address(page, f"{address}&batch=group")
    expect(page.get_by_text("The storing site was allowed for instead.")).to_be_visible()


def test_a_filter_is_what_its_chips_say(page, served):
    def shown():
        return int(section(page, "Entries").get_by_role("status").inner_text().split()[0])

    def total(least):
        return served.admin.list_entries("demo", filter={"age": {"gte": least}}).total

    go(page, "Collection")
    for text, least in ("50", 50), ("+30", 30), ("40,5", 40.5), (".2", 0.2):
        add_filter(page, "filter", "age", text, "gte")
        assert (page.locator(".chip").count(), shown()) == (1, total(least))
    open_address(page, 'collections?filter=[["age","gte","50"],["age","gte","30"]]')
    assert shown() == total(50)
    served.admin.set_member("demo", "demo-south", disclosure="counts")
    page.evaluate("dispatchEvent(new Event('focus'))")
    expect(page.get_by_role("row", name="demo-south").first).to_contain_text("counts")
    expect(settled(page).get_by_role("link", name=re.compile("^south-"))).to_have_count(0)


def test_what_others_asked_goes_by_the_answer_and_has_pages(page, served, visit):
    west, _ = as_site(served, visit, "demo-west")
    served.admin.set_member("demo", "demo-west", noise={"scale": 3, "questions": 1})
    for entry in 1000000001, 1000000002:  # the second is past the allowance
        served.admin.query("demo", entry=entry, ask=["demo-west"])
    served.admin.set_member("demo", "demo-west", noise=None)
    for ask in ["demo-west"], *[None] * 9:
        served.admin.query("demo", entry=1000000001, ask=ask)
    asked = section(go(west, "Admin"), "What others asked")
    assert column(asked, "Your part in the answer") == ["A count without noise"] * 10
    asked.get_by_role("button", name="Older").click()
    parts = column(section(settled(west), "What others asked"), "Your part in the answer")
    assert parts[:2] == ["No entry was shown", "A count with noise"]
    assert "describe" not in column(section(west, "Audit log"), "Action")
    west.select_option("#action", "remove-member")
    expect(west.get_by_text("Nothing of this kind")).to_be_visible()


def test_an_admin_manages_a_collection_and_loses_nothing_meanwhile(page, served):
    go(page, "Admin").get_by_label("What demo-south shares").select_option("counts")
    page.get_by_role("button", name="Issue key").dblclick()
    key = page.locator(".notice code").inner_text()
    page.fill("#invited", "demo-nort")
    page.fill("#invited-contact", "desk@coast.example")
    questions = answering(page, accept=False)
    press(page, "Invite")
    assert ("no site demo-nort" in questions[0], len(served.admin.list_sites())) == (True, 5)
    page.fill("#invited", "coast")
    answering(page)
    press(page, "Invite").get_by_label("The contact of coast").fill("office@coast.example")
    page.keyboard.press("Enter")
    expect(page.get_by_text("The contact of coast was saved.")).to_be_visible()
    expect(settled(page).locator(".notice code")).to_have_text([re.compile("nethash join"), key])
    assert len(served.admin.list_keys("local")) == 2
    expect(page.get_by_label("What demo-south shares")).to_have_value("counts")
    press(page, "Save")
    expect(page.get_by_text("Saved: demo-south now shares counts only.")).to_be_visible()
    noise = page.get_by_role("group", name="Noise at demo-south")
    expect(noise).to_contain_text("does not hold for the entries that demo-south showed as records")
    answering(page)
    expect(press(page, "Remove coast").get_by_label("What coast shares")).to_have_count(0)

    served.admin.create_key("coast", "contributor")
    page.select_option("#site", "coast")
    questions = answering(settled(page), accept=False)
    section(page, "Keys of coast").get_by_role("button", name="Revoke").click()
    assert questions[0].startswith("This is the only key of coast.")
    page.fill("#collection-name", "North Hospital")
    hint = press(page, "Make collection").evaluate("document.activeElement.validationMessage")
    assert hint.endswith("with no spaces, as in north-hospital.")
    page.fill("#collection-name", "north-hospital")
    press(page, "Make collection")
    expect(page.get_by_role("heading", name="Disclosure in north-hospital")).to_be_visible()


def test_a_study_is_asked_as_typed_and_its_page_follows_its_file(page, served, visit):
    south, _ = as_site(served, visit, "demo-south")
    go(south, "Trend").click("#ask-as-study")
    south.fill("#study-name", "women")
    south.fill("#study-purpose", "To see.")
    south.select_option("#filter-field", "sex")
    south.fill("#filter-value", "F")
    south.get_by_label("group", exact=True).check()
    expect(settled(south).get_by_label("Purpose")).to_have_value("To see.")
    expect(press(south, "Ask the sites").locator(".chip")).to_have_text("sex is F ✕")
    expect(press(south, "Ask the sites").get_by_role("heading", name="women")).to_be_visible()
    assert served.admin.get_study("demo", "women").study.filter == {"sex": ["F"]}

    north, _ = as_site(served, visit, "demo-north")
    open_address(north, "studies?collection=demo&study=subtype-a")
    served.admin.close_study("demo", "subtype-a")
    download(north.get_by_role("button", name="Download CSV"))
    expect(north.locator(".sentence")).to_contain_text("The study is closed.")
    expect(section(north, "Where the sites stand")).to_contain_text("Did not answer")
    questions = answering(north, accept=False)
    press(north, "Withdraw the summary")
    assert ("for good" in questions[0], served.admin.get_study("demo", "subtype-a").answered) == (
        True,
        3,
    )


def test_a_saved_figure_has_whole_names_and_its_feature(served, visit):
    names = [
        f"patients with a first episode of psychosis, {when} treatment"
        for when in ("before", "after")
    ]
    served.admin.create_collection("c")
    stored = [
        changed(e, group=names[k % 2], site="ab"[k // 2 % 2])
        for k, e in enumerate(subjects("s", range(32)))
    ]
    served.admin.add_entries("c", stored)
    page = open_address(settled(visit(served, f"/#key={ADMIN_KEY}")), "cohorts?feature=A:B")
    for figure in "differences", "distributions", "estimates":
        saved = download(page.get_by_role("button", name=f"{figure} as SVG")).decode()
        text = re.sub("<[^>]*>", "", saved)
        assert [name in text for name in [*names, "A with B"]] == [True] * 3, figure


@pytest.mark.parametrize("address", ["subject?entry=1000000002", "cohorts", "map", "quality"])
def test_a_phone_shows_readable_charts_and_whole_buttons(page, address):
    page.set_viewport_size({"width": 375, "height": 700})
    open_address(page, address)
    scales = page.locator("figure > svg").evaluate_all(
        "all => all.map(chart => chart.clientWidth / chart.viewBox.baseVal.width)"
    )
    assert min(scales) > 0.9
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    overflowing = "all => all.filter(b => b.scrollWidth > b.clientWidth + 1).map(b => b.innerText)"
    assert page.locator("button:visible").evaluate_all(overflowing) == []
    if address == "cohorts":
        assert page.locator("[data-system]").count() == 2 * len(demo.SYSTEMS)
