import csv
import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

import nethash
from nethash.catalog.operating import demo
from tests.support.networks import as_csv, entries, hashed
from tests.support.servers import ADMIN_KEY

ENTRY = 1000000002
VIEWS = ["Collections", "Find similar", "Screen", "Map", "Cohorts", "Admin"]
MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture
def served(start_service, tmp_path):
    return start_service(f"sqlite:///{tmp_path}/db")


@pytest.fixture
def page(served, visit):
    demo.load_demo(served.app.state.catalog)
    return settled(visit(served, f"/#key={ADMIN_KEY}"))


def settled(page):
    page.evaluate("new Promise(requestAnimationFrame)")
    expect(page.locator("main > *:not(noscript)").first).to_be_visible()
    expect(page.locator(".loading, [aria-busy]")).to_have_count(0)
    return page


def go(page, view):
    page.get_by_role("navigation").get_by_role("link", name=view).click()
    expect(page).to_have_title(re.compile(view))
    return settled(page)


def add_filter(page, name, field, value, operator="eq"):
    page.select_option(f"#{name}-field", field)
    page.select_option(f"#{name}-operator", operator)
    page.fill(f"#{name}-value", value)
    page.press(f"#{name}-value", "Enter")
    expect(page.locator(".chip", has_text=value)).to_be_visible()
    settled(page)


def downloaded(page):
    with page.expect_download() as download:
        page.get_by_role("button", name=re.compile("CSV")).last.click()
    return list(csv.DictReader(Path(download.value.path()).read_text("utf-8-sig").splitlines()))


def test_the_demo_link_signs_in_without_the_key_reaching_the_server_log(start_process, visit):
    server = start_process("--demo")
    key = re.search(r"/#key=(\S+)", server.output)[1]
    page = settled(visit(server, f"/#key={key}"))
    expect(page.get_by_text("Synthetic networks")).to_be_visible()
    assert key not in page.url + server.log + "".join(request.url for request in page.sent)
    policy = server.http("GET", "/").headers["content-security-policy"]
    assert ("default-src 'none'" in policy, "unsafe" in policy) == (True, False)


def test_collections(page):
    expect(page.get_by_role("row", name=re.compile("demo-west.*Counts only 45"))).to_be_visible()
    page.get_by_label("Colour by").select_option("group")
    expect(page.locator(".legend")).to_contain_text("subtype-b (30)")
    page.get_by_role("button", name="Next page").click()
    expect(page.get_by_role("link", name="north-026")).to_be_visible()
    add_filter(page, "filter", "group", "control")
    page.fill("#search", "SOUTH")
    page.press("#search", "Enter")
    expect(page.get_by_text("15 entries that you may see")).to_be_visible()
    assert {(row["site"], row["metadata.group"]) for row in downloaded(page)} == {
        ("demo-south", "control")
    }


def test_clicking_a_mark_names_its_entry(served, visit):
    served.admin.create_collection("c")
    served.admin.add_entries("c", entries("only", [0]))
    page = settled(visit(served, f"/#key={ADMIN_KEY}"))
    box = page.locator(".scatter").bounding_box()
    page.locator(".scatter").click(
        position={"x": box["width"] / 2 + 25, "y": box["height"] / 2 - 18}
    )
    expect(page.get_by_role("link", name="only0")).to_have_count(2)


def test_find_similar_by_entry_and_share_the_address(page, served, visit):
    go(page, "Find similar").get_by_role("link", name="north-002").click()
    answer = served.admin.query("demo", entry=ENTRY)
    sentence = f"{answer.matched} of 89 entries show no evidence of a difference from north-002."
    expect(page.locator(".sentence")).to_have_text(sentence)
    expect(page.get_by_text("demo-west gives counts with noise")).to_be_visible()
    expect(page.locator("td.plot svg")).to_have_count(2 * len(answer.matches))
    assert [row["name"] for row in downloaded(page) if row["name"]] == [
        m.name for m in answer.matches
    ]

    colleague = visit(served, page.url.removeprefix(served.url))
    colleague.get_by_label("Key").fill(served.admin.create_key("demo-south", "reader").key)
    colleague.keyboard.press("Enter")
    expect(colleague.locator(".sentence")).to_have_text(sentence)
    expect(go(colleague, "Admin").get_by_text("can only ask questions")).to_be_visible()


def test_a_raw_network_leaves_only_after_a_warning_and_a_hash_file_needs_none(
    page, served, tmp_path
):
    matrix = nethash.simulate("BlockModel-2", 150, seed=5)
    (tmp_path / "jones.csv").write_bytes(as_csv(matrix))
    nethash.write_hashes(tmp_path / "two.jsonl", [hashed(0), hashed(0, "Flat", 30)])
    go(page, "Find similar").set_input_files("#upload", tmp_path / "jones.csv")
    expect(page.get_by_text("will leave this computer")).to_be_visible()
    assert not any(request.method == "POST" for request in page.sent)
    page.get_by_role("button", name="Send the network").click()
    matched = served.admin.query("demo", nethash.hash_network(matrix)).matched
    expect(page.locator(".sentence")).to_contain_text(f"{matched} of ")
    assert not any("jones" in request.url for request in page.sent)
    expect(go(page, "Screen").locator(".sentence")).to_contain_text("differ from jones.csv")

    page.get_by_text("Choose another network").click()
    transfer = page.evaluate_handle(
        "s => { const t = new DataTransfer(); t.items.add(new File([s], 'two.jsonl')); return t }",
        (tmp_path / "two.jsonl").read_text(),
    )
    page.dispatch_event(".drop", "drop", {"dataTransfer": transfer})
    page.get_by_label("Network in the file").select_option("1")
    expect(page.locator(".sentence")).to_contain_text("two.jsonl#2")
    expect(page.get_by_text("fewer than 40 nodes")).to_be_visible()

    served.admin.update_collection("demo", accept_networks=False)
    go(go(page, "Map"), "Find similar").set_input_files("#upload", tmp_path / "jones.csv")
    expect(page.get_by_text("nothing was sent")).to_be_visible()


def test_the_screen_follows_its_control_by_keyboard(page, served):
    go(page, "Screen").get_by_role("link", name="north-002").press("Enter")
    for key, fdr in (("Home", 0.01), ("End", 0.25)):
        settled(page).locator("#fdr").press(key)
        answer = served.admin.screen("demo", entry=ENTRY, fdr=fdr)
        expect(page.get_by_text(f"up to about {fdr:.0%}")).to_be_visible()
        expect(page.locator(".sentence")).to_contain_text(
            f"{answer.different} of {answer.tested} entries differ"
        )
        expect(page.locator("tbody tr")).to_have_count(sum(e.different for e in answer.entries))
        expect(page.locator("#fdr")).to_be_focused()
    assert sum(row["different"] == "true" for row in downloaded(page)) == sum(
        e.different for e in answer.entries
    )


def test_map(page, served):
    expect(go(page, "Map").locator(".sentence")).to_have_text("The 90 entries suggest 3 subgroups.")
    expect(page.locator("canvas.strip")).to_have_count(2)
    names = [entry.name for entry in served.admin.similarity_map("demo").entries]
    canvas = page.get_by_role("application")
    canvas.click(position={"x": canvas.bounding_box()["width"] - 3, "y": 3})
    expect(page.get_by_text(f"{names[0]} and {names[-1]} differ (p < 0.001).")).to_be_visible()
    canvas.press("ArrowDown")
    expect(page.locator("dl")).to_contain_text(names[1])
    assert [row["name"] for row in downloaded(page)] == names


def test_cohorts(page, served):
    add_filter(go(page, "Cohorts"), "a", "sex", "F")
    add_filter(page, "b", "sex", "M")
    page.get_by_label("Compare within").select_option("group")
    answer = served.admin.cohorts("demo", {"sex": "F"}, {"sex": "M"}, strata="group")
    expect(page.locator(".sentence")).to_contain_text(f"(p = {answer.pvalue:.3f})")
    expect(page.locator("svg circle:not(.interval)")).to_have_count(2 * 90)
    assert float(downloaded(page)[0]["difference"]) == answer.motifs["triangle"].difference
    page.get_by_label("Method").select_option("pooled")
    expect(page.get_by_text("differ beyond their own noise")).to_be_visible()


def test_admin(page, served):
    go(page, "Admin").get_by_label("New site").fill("east")
    page.get_by_label("Its contact").fill("office@east.example")
    page.get_by_role("button", name="Add site").click()
    page.get_by_role("button", name="Admit").click()
    page.get_by_label("What east shares").select_option("records")
    assert served.admin.get_collection("demo").members[-1].disclosure == "counts"
    page.get_by_role("button", name="Save").click()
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


def test_markup_shows_as_text_in_every_view_and_fits_a_tablet(served, visit):
    served.admin.create_collection("c", description=MARKUP)
    served.admin.update_site("local", contact=MARKUP)
    served.admin.create_key("local", "reader", label=MARKUP)
    for group, seeds in ((MARKUP, range(3)), ("other", range(3, 6))):
        served.admin.add_entries("c", entries(MARKUP, seeds, **{MARKUP: group}))
    page = settled(visit(served, f"/#key={ADMIN_KEY}"))
    page.set_viewport_size({"width": 768, "height": 1024})
    page.get_by_role("link", name=f"{MARKUP}0").click()
    for view in [*VIEWS[1:], VIEWS[0]]:
        go(page, view)
        if view == "Cohorts":
            add_filter(page, "a", MARKUP, "other")
        assert MARKUP in page.locator("main").inner_text()
        assert page.locator("main img").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 768, view


def test_empty_and_error_states(served, visit):
    page = visit(served, "/", refusals=True)
    page.get_by_label("Key").fill("wrong")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("not known")
    page.get_by_label("Key").fill(ADMIN_KEY)
    page.keyboard.press("Enter")
    expect(page.get_by_text("No collections yet")).to_be_visible()
    served.admin.create_collection("c")
    for view in [*VIEWS[1:5], VIEWS[0]]:
        expect(go(page, view).locator(".empty").first).to_be_visible()
    for address, words in [
        ("similar?entry=77", "no entry 77"),
        ("map?collection=x", "no collection"),
        ("map?filter=%5B1", "damaged"),
    ]:
        page.goto(f"{served.url}/#/{address}")
        expect(page.get_by_role("alert")).to_contain_text(words)
    page.context.set_offline(True)
    page.get_by_role("navigation").get_by_role("link", name="Screen").click()
    expect(page.get_by_role("alert")).to_contain_text("did not answer")
    page.context.set_offline(False)
    page.get_by_role("button", name="Try again").click()
    expect(page.get_by_role("heading", name="Screen")).to_be_visible()


def test_the_api_reference_works_offline(served, visit):
    page = visit(served, "/docs")
    page.get_by_text("/v1/compare", exact=True).click()
    expect(page.get_by_text("The two-sample test of two hashes")).to_be_visible()
    expect(page.get_by_text("scaled_moment").first).to_be_visible()
