"""One subject, one page."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
from playwright.sync_api import expect

import nethash
from tests.support.networks import as_csv, hashed
from tests.support.pages import (
    add_filter,
    assert_accessible_and_whole,
    column,
    downloaded,
    go,
    open_address,
    section,
    settled,
)
from tests.support.servers import ADMIN_KEY

ENTRY = 1000000002
USUAL, NEAREST, MATCH, DIFFER = "Is it usual?", "Who resembles it?", "match it", "differ from it"
TESTS = "Show the two-sample tests"


def sentence(page, heading):
    return section(page, heading).locator(".sentence")


def test_an_entrys_page_answers_each_question_as_python_does(page, served):
    assert_accessible_and_whole(page)
    page.get_by_role("button", name="Search").click()
    page.get_by_role("link", name="north-002").click()
    expect(sentence(page, USUAL)).to_have_text(served.admin.norm("demo", entry=ENTRY).summary)
    expect(sentence(page, USUAL)).to_contain_text("It allows for age and sex.")
    expect(page.get_by_label("age", exact=True)).to_be_checked()
    page.get_by_label("sex", exact=True).uncheck()
    expect(sentence(page, NEAREST)).to_be_visible()
    assert "differ from north-002" not in settled(page).locator("main").inner_text()
    page.get_by_label(TESTS).check()
    fit = {"entry": ENTRY, "covariates": ["age"]}
    norm = served.admin.norm("demo", **fit)
    nearest = served.admin.nearest("demo", by="group", explain=True, **fit)
    for heading, answer in (
        (USUAL, norm),
        (NEAREST, nearest),
        (MATCH, served.admin.query("demo", entry=ENTRY)),
        (DIFFER, served.admin.screen("demo", entry=ENTRY)),
    ):
        expect(sentence(page, heading)).to_have_text(answer.summary)
    block = section(page, USUAL).locator('[data-feature="Default:Limbic"] text')
    assert norm.features["Default:Limbic"].centile == 0
    expect(block).to_have_text("<1")
    expect(page.locator(".scatter text", has_text="north-002")).to_be_visible()
    assert not settled(page).get_by_label("False discovery rate").is_visible()

    table = section(page, NEAREST)
    assert column(table, "Entry") == [entry.name for entry in nearest.nearest]
    assert [row["name"] for row in downloaded(table)] == column(table, "Entry")
    ages = sorted(entry.metadata["age"] for entry in nearest.nearest)
    for ordered in (ages, ages[::-1]):
        table.get_by_role("button", name="age", exact=True).click()
        assert column(table, "age") == [*map(str, ordered)]
    top = nearest.make_up[0]
    spoken = f"^subtype-a: {top.share:.0%} of the 20 nearest, {top.base_rate:.0%} of all"
    expect(table.get_by_role("img").first).to_have_accessible_name(re.compile(spoken))

    page.sent.clear()
    page.get_by_label("Other sites only").check()
    expect(sentence(page, NEAREST)).to_contain_text("among 45 entries")
    assert set(column(table, "Stored by")) == {"demo-south"}
    assert [r.url.split("/")[-1] for r in page.sent if r.method == "POST"] == ["nearest?"]
    assert_accessible_and_whole(page)


def test_why_shows_a_neighbours_blocks_in_a_grid_and_on_the_brain(page, served):
    open_address(page, f"subject?entry={ENTRY}")
    first, _, third = served.admin.nearest("demo", entry=ENTRY, explain=True, limit=3).nearest
    pair = page.locator("#pair")
    expect(pair).to_contain_text(first.explanation)
    page.get_by_role("button", name=f"Why is {third.name} alike?").click()
    expect(pair).to_contain_text(third.explanation)
    expect(pair.get_by_role("heading")).to_be_in_viewport()
    drawn = pair.locator("[data-block]").evaluate_all("all => all.map(e => e.dataset.block)")
    assert set(drawn) == {*third.shared_most, *third.differs_most}
    feature = third.features["Default:Limbic"]
    expect(pair.locator('[data-feature="Default:Limbic"] text')).to_have_text(
        [f"{z:+.1f}".replace("-", "−") for z in (feature.subject_z, feature.z)]
    )

    open_address(page, "map?by=age")
    answer = served.admin.similarity_map("demo", by="age")
    assert [*map(float, column(page, "Median age"))] == [g.median for g in answer.subgroups]
    assert page.locator("path.tree").get_attribute("d").count("M") == len(answer.entries) - 1
    page.locator("svg.map").click(position={"x": 100, "y": 300})
    expect(page.get_by_text("Their profiles differ most in")).to_be_visible()


def test_a_noisy_site_is_asked_only_by_its_button_which_shows_the_cost(page, served):
    def spent():
        return sum(a.spent for a in served.admin.list_allowances("demo", "demo-west").askers)

    open_address(page, f"subject?entry={ENTRY}&ask=demo-west&tests=1")
    downloaded(section(page, NEAREST))
    assert spent() == 0
    page.get_by_role("button", name="Ask demo-west: costs 2 of your 25 questions").click()
    expect(page.get_by_text(re.compile(r"At demo-west, about \d+ .* by group"))).to_be_visible()
    expect(section(page, MATCH).get_by_role("button", name="costs 1 of your 23")).to_be_visible()
    page.reload()
    page.get_by_role("button", name="answered before: free").click()
    expect(page.get_by_text("That cost 0")).to_be_visible()
    assert spent() == 2

    served.admin.set_member("demo", "demo-west", noise={"questions": 2})
    page.reload()
    expect(section(page, MATCH).get_by_text("0 questions left there")).to_be_visible()


def test_a_noise_matrix_is_called_a_failed_scan_and_leaves_only_after_a_warning(page, tmp_path):
    def last_metadata():
        return [r for r in settled(page).sent if "/nearest" in r.url][-1].post_data_json["metadata"]

    noise = np.triu(np.random.default_rng(0).random((200, 200)), 1)
    (tmp_path / "jones.csv").write_bytes(as_csv(noise + noise.T))
    page.set_input_files("#upload", tmp_path / "jones.csv")
    expect(page.get_by_text("will leave this computer")).to_be_visible()
    assert not any(request.method == "POST" for request in page.sent)
    assert_accessible_and_whole(page)
    page.get_by_role("button", name="Cancel").click()
    assert page.input_value("#upload") == ""  # or a browser would not report the same file again
    page.set_input_files("#upload", tmp_path / "jones.csv")
    page.get_by_role("button", name="Send the network").click()
    expect(sentence(page, USUAL)).to_contain_text("This network looks like a failed scan")
    page.get_by_label(TESTS).check()
    expect(sentence(page, MATCH)).to_have_text("This network matches none of 90 entries.")

    expect(page.get_by_text("do not allow for age and sex until")).to_be_visible()
    page.get_by_label("This scan's site").select_option("demo-north")
    page.get_by_label("This scan's age").fill("47.25")
    page.keyboard.press("Enter")
    expect(sentence(page, USUAL)).to_contain_text("It allows for age.")
    page.get_by_label("This scan's age").fill("12.75")
    page.get_by_label("Among the nearest").focus()
    page.get_by_label("Among the nearest").select_option("10")
    expect(sentence(page, NEAREST)).to_contain_text(
        "regions look shuffled. At face value, of the 10 nearest"
    )
    expect(page.get_by_label("This scan's age")).to_have_value("12.75")
    assert last_metadata() == {"@site": "demo-north", "age": 12.75}
    expect(page.get_by_text("from demo-north · 200 regions · age: 12.75")).to_be_visible()
    page.get_by_label("This scan's age").fill("47.25")  # and nothing is pressed
    expect(page.get_by_text("regions · age: 47.25")).to_be_visible()
    assert "@site" not in settled(page).locator("main").text_content()
    assert last_metadata()["age"] == 47.25
    addresses = page.url + "".join(request.url for request in page.sent)
    assert ("jones" in addresses, "47.25" in addresses) == (False, False)


def test_back_leads_to_the_file_that_was_open_then(page, served, tmp_path):
    secret = nethash.Entry(name="first", metadata={"mrn": "secret"}, hash=hashed(0))
    nethash.write_hashes(tmp_path / "one.jsonl", [secret])
    nethash.write_hashes(tmp_path / "two.jsonl", [hashed(1), hashed(0, "Flat", 30)])
    open_address(page, "subject?tests=1")
    page.set_input_files("#upload", tmp_path / "one.jsonl")
    first = served.admin.query("demo", hashed(0)).summary
    expect(sentence(page, MATCH)).to_have_text(first)
    transfer = page.evaluate_handle(
        "s => { const t = new DataTransfer(); t.items.add(new File([s], 'two.jsonl')); return t }",
        (tmp_path / "two.jsonl").read_text(),
    )
    page.dispatch_event(".drop", "drop", {"dataTransfer": transfer})
    page.get_by_label("Network in the file").select_option("1")
    expect(page.get_by_role("heading", name="two.jsonl#2")).to_be_visible()
    expect(section(page, MATCH).get_by_text("under 40 nodes")).to_be_visible()
    page.go_back()
    page.go_back()
    expect(sentence(page, MATCH)).to_have_text(first)
    assert not any("secret" in (request.post_data or "") for request in page.sent)
    page.reload()
    expect(page.get_by_text("Drop it again")).to_be_visible()


def test_where_raw_networks_are_refused_the_command_shown_makes_the_hash(page, served, tmp_path):
    served.admin.update_collection("demo", accept_networks=False)
    matrix, name = nethash.simulate("BlockModel-2", 246, seed=5), "-o'brien $(x).csv"
    (tmp_path / name).write_bytes(as_csv(matrix))
    page.reload()
    page.set_input_files("#upload", tmp_path / name)
    expect(page.get_by_text("Nothing was sent")).to_be_visible()
    page.get_by_label("The scan's atlas").select_option("south-246")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "NETHASH_KEY": ADMIN_KEY}
    command = ["sh", "-c", page.locator(".command").inner_text()]
    subprocess.run(command, cwd=tmp_path, env=environment, check=True)
    page.set_input_files("#upload", tmp_path / "-o'brien $(x).hash.jsonl")
    hash = nethash.hash_network(matrix, systems=served.admin.get_atlas("demo", "south-246"))
    expect(sentence(page, USUAL)).to_have_text(served.admin.norm("demo", hash).summary)


def test_the_two_sample_tests_can_be_shared(page, served, visit):
    open_address(page, f"subject?tests=1&collection=demo&entry={ENTRY}&alpha=0.01")
    answer = served.admin.query("demo", entry=ENTRY, alpha=0.01)
    expect(section(page, MATCH).locator(".sentence")).to_have_text(answer.summary)
    page.get_by_text("Compare with some entries only").click()
    add_filter(page, "filter", "group", "Control")
    expect(section(page, MATCH).get_by_text("did you mean control?")).to_be_visible()
    expect(page.get_by_role("button", name="Ask demo-west")).to_have_count(0)

    colleague = visit(served, f"/#/subject?tests=1&collection=demo&entry={ENTRY}&fdr=0.05")
    colleague.get_by_label("Key").fill(served.admin.create_key("demo-south", "reader").key)
    colleague.keyboard.press("Enter")
    sentence = section(colleague, DIFFER).locator(".sentence")
    expect(sentence).to_contain_text("rate of 5%")
    section(colleague, DIFFER).get_by_text("Method options").click()
    colleague.locator("#fdr").press("End")
    answer = served.admin.screen("demo", entry=ENTRY, fdr=0.25)
    expect(sentence).to_have_text(answer.summary)
    expect(colleague.locator("#fdr")).to_be_focused()
    rows = downloaded(section(colleague, DIFFER))
    assert sum(row["different"] == "true" for row in rows) == answer.different
    expect(go(colleague, "Admin").get_by_text("can only read and ask")).to_be_visible()
