import re
from datetime import UTC, datetime, timedelta

from playwright.sync_api import expect

from tests.support.pages import (
    assert_accessible_and_whole,
    column,
    downloaded,
    go,
    open_address,
    saved_participants,
    section,
    settled,
)


def as_site(served, visit, site):
    key = served.admin.create_key(site, "contributor").key
    return settled(visit(served, f"/#key={key}", refusals=True))


def press(page, name):
    page.get_by_role("button", name=name).click()
    settled(page)


def test_a_site_previews_approves_withdraws_and_declines(page, served, visit):
    south = as_site(served, visit, "demo-south")
    expect(south.get_by_role("navigation")).to_contain_text("1 waiting")
    assert column(go(south, "Studies"), "Your site") == ["Waits for you"]
    assert_accessible_and_whole(south)
    south.get_by_role("link", name="subtype-a").click()
    sentence = south.locator(".sentence")
    expect(sentence).to_contain_text("3 of 4 sites have answered. It waits for demo-south.")

    press(south, "See what would leave")
    expect(south.locator("#preview")).to_contain_text("This will leave demo-south")
    expect(south.locator("#preview")).to_contain_text("Check those scans before you agree.")
    shown = [float(text) for text in column(south.locator("#preview"), "Estimate")]
    assert_accessible_and_whole(south)
    press(south, "Approve and send")
    expect(sentence).to_contain_text("4 of 4 sites have answered.")
    expect(south.get_by_role("navigation")).not_to_contain_text("waiting")
    result = served.admin.get_study("demo", "subtype-a")
    tests = (each for test in result.features.values() for each in (test, test.absolute) if each)
    assert [test.sites["demo-south"].estimate for test in tests] == shown
    expect(south.locator("#detail .interval")).to_have_count(5)
    assert {row["feature"] for row in downloaded(south)} == result.features.keys()
    south.get_by_text("Who was compared", exact=True).click()
    saved = [(row["cohort"], int(row["people"])) for row in saved_participants(south)]
    assert saved == [(row.cohort, row.people) for row in result.participants]

    south.once("dialog", lambda dialog: dialog.accept())
    press(south, "Withdraw the summary")
    south.fill("#reason", "<b>No consent</b>")
    press(south, "Decline")
    expect(sentence).to_contain_text("and 1 declined")
    expect(section(south, "Where the sites stand")).to_contain_text("<b>No consent</b>")

    open_address(page, "studies?collection=demo&study=subtype-a")
    expect(page.get_by_role("button", name=re.compile("leave|Approve|Decline"))).to_have_count(0)
    page.on("dialog", lambda dialog: dialog.accept())
    press(page, "Close the study")
    expect(page.locator(".sentence")).to_contain_text("The study is closed.")


def test_a_trend_is_asked_as_a_study_and_a_refusal_says_why(page, served, visit):
    west = go(as_site(served, visit, "demo-west"), "Trend")
    west.click("#ask-as-study")
    west.fill("#study-name", "ageing")
    west.fill("#study-purpose", "To chart ageing.")
    press(west, "Ask the sites")
    expect(west.locator(".lead")).to_have_text("How do the networks change with age?")
    press(west, "See what would leave")
    press(west, "Approve and send")
    expect(west.locator("#detail")).to_contain_text("Change for each unit of age is −")

    served.admin.create_study("demo", "old", "x", outcome="age", filter={"age": {"gte": 70}})
    press(open_address(west, "studies?collection=demo&study=old"), "See what would leave")
    expect(west.locator("#preview")).to_contain_text("a summary needs 20")
    press(west, "Decline for this reason")
    (declined,) = [s for s in served.admin.get_study("demo", "old").sites if s.reason]
    assert declined.reason == "The site has too few people who fit the study."


def test_a_page_that_is_out_of_date_undoes_no_colleagues_answer(page, served, visit):
    south, told = as_site(served, visit, "demo-south"), []
    south.on("dialog", lambda dialog: (told.append(dialog.message), dialog.accept()))
    colleague = served.client(served.admin.create_key("demo-south", "contributor").key)
    place, address = ("demo", "subtype-a"), "studies?collection=demo&study=subtype-a"
    summary = colleague.preview_summary(*place, "demo-south").summary

    open_address(south, address).fill("#reason", "No time.")
    colleague.approve_summary(*place, summary)
    press(south, "Decline")
    expect(south.get_by_text("demo-south has answered.")).to_be_visible()
    colleague.decline_study(*place, "demo-south", "No consent.")
    south.reload()
    expect(south.get_by_text("demo-south has declined.")).to_be_visible()
    colleague.approve_summary(*place, summary)
    press(south, "Take the refusal back")
    expect(south.get_by_text("demo-south has answered.")).to_be_visible()
    assert ["has answered meanwhile" in message for message in told] == [True, True]

    north = open_address(as_site(served, visit, "demo-north"), address)
    north.on("dialog", lambda dialog: (told.append(dialog.message), dialog.accept()))
    colleague.decline_study(*place, "demo-south", "No consent.")
    south.reload()
    expect(south.get_by_text("demo-south has declined.")).to_be_visible()
    served.admin.close_study(*place)
    for stale, button in (south, "Take the refusal back"), (north, "Withdraw the summary"):
        press(stale, button)
        expect(stale.locator(".sentence")).to_contain_text("The study is closed.")
        assert "subtype-a has closed meanwhile, so nothing was changed" in told[-1]
    kept = served.admin.get_study(*place)
    assert (kept.state_of("demo-north"), kept.state_of("demo-south")) == ("answered", "declined")
    press(north, "Withdraw the summary")
    expect(north.get_by_role("row", name="demo-north")).to_contain_text("Did not answer")
    assert "for good" in told[-1]

    page.on("dialog", lambda dialog: dialog.accept())
    press(open_address(page, address), "Delete the study")
    expect(page.get_by_text("There are no studies yet.")).to_be_visible()


def test_cohorts_are_asked_as_a_study_and_a_one_sided_result_is_drawn(page, served):
    go(page, "Cohorts").click("#ask-as-study")
    page.fill("#study-name", "second")
    page.fill("#study-purpose", "To compare.")
    press(page, "Ask the sites")
    expect(page.locator(".sentence")).to_contain_text("There is no result yet.")
    asked = served.admin.get_study("demo", "second").study

    served.admin.create_study("demo", "less", "x", asked.a, asked.b, alternative="less", level=0.9)
    north = served.client(served.admin.create_key("demo-north", "contributor").key)
    north.approve_summary(
        "demo", "less", north.preview_summary("demo", "less", "demo-north").summary
    )
    open_address(page, "studies?collection=demo&study=less")
    expect(page.locator("#detail")).to_contain_text(re.compile("90% interval of \\S+ or less"))


def test_invitations_are_listed_with_their_states_and_fit_a_phone(page, served, visit, cli):
    # Its invitations all end when it does, so their dates do not tell them apart.
    brief = served.admin.create_key("local", "admin", expires=datetime.now(UTC) + timedelta(days=1))
    page = settled(visit(served, f"/#key={brief.key}"))
    deputy, told = served.admin.create_key("local", "admin"), []
    served.client(deputy.key).invite("demo", "inland")
    served.admin.create_collection("other")
    page.set_viewport_size({"width": 390, "height": 800})
    page.on("dialog", lambda dialog: (told.append(dialog.message), dialog.accept()))
    expect(go(page, "Studies").get_by_role("cell", name="demo-south")).to_be_in_viewport(ratio=1)
    go(page, "Collection")
    expect(page.locator("td[data-name=Density]").first).to_be_visible()
    assert page.locator("td[data-name=Density]").first.bounding_box()["x"] < 195
    go(page, "Admin").fill("#invited", "coast")
    page.get_by_label("Whom other sites should ask").fill("office@coast.example")
    press(page, "Invite")
    command = page.locator("code", has_text="nethash join")
    replaced = command.inner_text()
    page.fill("#invited", "coast")
    press(page, "Invite")
    expect(command).not_to_have_text(replaced)
    assert told[-1].startswith("Replace the invitation of coast?")
    assert served.admin.get_collection("demo").members[-1].contact == "office@coast.example"
    expect(open_address(page, "admin?collection=other").get_by_text("nethash join")).to_be_hidden()
    open_address(page, "admin?collection=demo")
    assert cli(*command.inner_text().split()[1:]).out == "coast has joined demo.\n"

    revoke = page.get_by_role("button", name=f"Revoke key {deputy.id}").bounding_box()
    assert revoke["x"] + revoke["width"] < 390
    press(page, f"Revoke key {deputy.id}")
    assert "cancels the invitations that it issued: inland to demo." in told[-1]
    for site, state in ("inland", "Cancelled"), ("coast", "Used"):
        expect(section(page, "Invitations").get_by_role("row", name=site)).to_contain_text(state)
    expect(command).to_have_count(0)
