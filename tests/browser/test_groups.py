"""Cohorts, data quality and the map."""

import io
import re
from urllib.parse import quote

import matplotlib.colors
import matplotlib.image
import numpy as np
from defusedxml import ElementTree
from playwright.sync_api import expect

import nethash
from tests.support.pages import (
    assert_accessible_and_whole,
    column,
    download,
    downloaded,
    go,
    open_address,
    saved_participants,
    section,
    settled,
)
from tests.support.servers import ADMIN_KEY
from tests.support.subjects import subjects

PATIENTS, CONTROLS = {"group": "subtype-b"}, {"group": "control"}


def test_cohorts_go_by_their_names_and_a_cell_opens_its_feature(page, served):
    expect(go(page, "Cohorts").locator(".sentence")).to_contain_text("In doubt, because a few")
    page.locator("#group-a").select_option("subtype-b")
    expect(page.locator(".sentence")).to_contain_text("subtype-b (30)")
    expect(page.locator(".sentence")).to_contain_text("This allows for age, sex")
    page.get_by_label("age", exact=True).uncheck()
    expect(page.locator(".sentence")).to_contain_text("This allows for sex")
    page.get_by_label("sex", exact=True).uncheck()
    unadjusted = served.admin.cohorts("demo", PATIENTS, CONTROLS, covariates=[])
    expect(page.locator(".sentence")).to_have_text(unadjusted.summary)
    page.get_by_label("age", exact=True).check()
    page.get_by_label("Leave out networks").check()
    options = {"covariates": ["age"], "drop_outliers": True, "feature": "Default:Visual"}
    answer = served.admin.cohorts("demo", PATIENTS, CONTROLS, **options)
    assert answer.summary.startswith("The cohorts subtype-b (30) and control (29) differ")
    expect(page.locator(".sentence")).to_have_text(answer.summary)
    expect(page.locator("#detail h2")).to_have_text("Triangles")
    page.get_by_role("button", name=re.compile("^Default with Visual:")).press("Enter")
    page.reload()
    expect(page.locator("#detail h2")).to_have_text("Default with Visual (absolute)")
    expect(page.locator("#detail .dots circle")).to_have_count(59)
    estimates = page.locator("#detail .interval title").all_text_contents()
    assert [float(text.split()[0].replace("−", "-")) for text in estimates] == [
        float(f"{estimate.difference:.3g}")
        for estimate in (
            *answer.detail.absolute.batches,
            answer.features["Default:Visual"].absolute,
        )
    ]
    assert {row["feature"]: float(row["relative.qvalue"]) for row in downloaded(page)} == {
        name: test.qvalue for name, test in answer.features.items()
    }
    assert_accessible_and_whole(page)


def test_an_old_cohort_address_gives_its_old_test_and_pooling_claims_nothing(page, served):
    a, b = (quote(f'[["sex","eq","{sex}"]]') for sex in "FM")
    open_address(page, f"cohorts?a={a}&b={b}&strata=group")
    answer = served.admin.cohorts("demo", {"sex": "F"}, {"sex": "M"}, strata="group")
    expect(page.locator(".sentence")).to_have_text(answer.summary)
    page.locator("#method").select_option("pooled")
    expect(page.locator(".sentence")).to_contain_text("No conclusion")
    assert "p =" not in settled(page).locator("main").inner_text()


def test_enter_in_one_group_keeps_what_is_typed_in_the_other(page):
    go(page, "Cohorts").get_by_text("Define the groups by conditions").click()
    for side, operator, age in (("a", "lt", "70"), ("b", "gte", "20")):
        page.select_option(f"#{side}-field", "age")
        page.select_option(f"#{side}-operator", operator)
        page.fill(f"#{side}-value", age)
    page.keyboard.press("Enter")
    chips = "group is subtype-a", "age is below 70", "group is control", "age is at least 20"
    expect(page.locator(".chip")).to_contain_text(list(chips))
    expect(page.locator(".sentence")).to_contain_text("group = subtype-a, age < 70")
    expect(page.get_by_label("age", exact=True)).to_be_visible()  # it can still be allowed for


def test_data_quality(page, served):
    opening = go(page, "Data quality").locator(".card").first
    expect(opening.locator(".sentence")).to_have_text(
        ["1 of 90 entries looks like a failed scan.", served.admin.outliers("demo").sites_summary]
    )
    expect(opening.get_by_role("link", name="south-031")).to_be_in_viewport()
    ranking, sites = section(page, "most unusual"), section(page, "side by side")
    assert (column(ranking, "Entry")[0], column(ranking, "Looks failed")[:2]) == (
        "south-031",
        ["yes the Visual system has no signal", "no"],
    )
    assert (column(sites, "Regions"), column(sites, "Look failed")) == (["200", "246"], ["0", "1"])
    expect(page.locator(".scatter text", has_text="south-031")).to_be_visible()
    assert len(downloaded(page)) == 90
    page.locator("#feature").select_option("Visual:Visual")
    expect(page.get_by_role("img", name="Within Visual, side by side")).to_be_visible()
    assert_accessible_and_whole(settled(page))


def test_a_site_keeps_its_colour_in_every_view_and_in_python(page, served):
    def colour_in_legend():
        name = page.locator("svg text", has_text=re.compile(r"^demo-south \(")).first
        return name.evaluate("text => text.previousSibling.getAttribute('fill')")

    south = go(page, "Data quality").locator('[data-batch="demo-south"]').get_attribute("fill")
    alone = quote('[["@site","eq","demo-south"]]')
    for address in (
        "map",
        "collections",
        f"collections?filter={alone}",
        "subject?entry=2000000001",
    ):
        open_address(page, address)
        assert colour_in_legend() == south, address
    _, marks = nethash.draw(served.admin.get_points("demo")).axes[0].collections
    assert matplotlib.colors.to_hex(marks.get_facecolor()[0]) == south


def test_map(page, served):
    expect(go(page, "Map").locator(".sentence")).to_contain_text("90 entries suggest 3 subgroups.")
    expect(page.locator(".strip")).to_have_count(2)
    names = [entry.name for entry in served.admin.similarity_map("demo").entries]
    matrix = page.locator(".matrix")
    matrix.click(position={"x": matrix.bounding_box()["width"] - 3, "y": 3})
    expect(
        page.get_by_text(f"{names[0]} and {names[-1]}: The networks differ (p < 0.001) in")
    ).to_be_visible()
    page.get_by_role("application").press("ArrowDown")
    expect(page.locator("dl").first).to_contain_text(names[1])
    assert [row["name"] for row in downloaded(page)] == names
    assert_accessible_and_whole(page)


def test_every_figure_downloads(page):
    counts = {
        "subject?entry=1000000002&tests=1": 8,
        "cohorts": 4,
        "quality": 2,
        "map": 1,
        "collections": 1,
    }
    for address, count in counts.items():
        figures = open_address(page, address).locator("figure")
        expect(figures).to_have_count(count)
        for figure in figures.all():
            saved = ElementTree.fromstring(download(figure.get_by_role("button", name="as SVG")))
            shown = figure.locator("svg text").all_text_contents()
            assert [
                "".join(text.itertext()) for text in saved.iter("{http://www.w3.org/2000/svg}text")
            ][1:-1] == shown  # between the title and the caption
        png = download(figures.first.get_by_role("button", name="as PNG"))
        pixels = matplotlib.image.imread(io.BytesIO(png))
        assert (pixels.shape[1] >= 1680, (pixels[..., :3].min(axis=2) < 0.9).mean() > 0.01) == (
            True,
            True,
        )


def test_reports_are_accessible_and_fit_a_tablet(page, served, tmp_path):
    admin, subject = served.admin, {"entry": 1000000002}
    answers = [admin.norm("demo", **subject), admin.nearest("demo", by="group", **subject)]
    answers += [
        admin.cohorts("demo", PATIENTS, CONTROLS, feature="triangle"),
        admin.outliers("demo"),
    ]
    nethash.write_report(tmp_path / "report.html", answers)
    report = page.context.new_page()
    report.goto((tmp_path / "report.html").as_uri())
    assert report.evaluate("[...document.images].map(i => i.naturalWidth > 0)") == [True] * 4
    assert_accessible_and_whole(report)


def test_choosing_a_cell_lights_its_two_systems_on_the_brain(page, served):
    go(page, "Cohorts").get_by_label("Leave out networks").check()
    answer = served.admin.cohorts("demo", {"group": "subtype-a"}, CONTROLS, drop_outliers=True)
    expect(page.locator(".sentence")).to_have_text(answer.summary)
    page.locator('[data-feature="Limbic:Somatomotor"]').click()
    expect(page.locator("[data-system].lit")).to_have_text(["Li", "SM"] * 2)
    drawn = page.locator("[data-block]").evaluate_all("all => all.map(e => e.dataset.block)")
    found = {name for name, t in answer.features.items() if t.absolute and t.absolute.qvalue < 0.05}
    assert set(drawn) == found >= {"Default:Limbic"}
    expect(page.get_by_text("shows systems, not regions")).to_be_visible()
    assert_accessible_and_whole(page)


def test_the_controls_go_by_the_declared_fields(start_service, tmp_path, visit):
    service = start_service(f"sqlite:///{tmp_path}/declared.db")
    fields = {
        "ward": {"type": "category"},
        "dose": {"type": "number", "unit": "mg"},
        "remark": {"type": "text"},
    }
    service.admin.create_collection("c", fields=fields)
    entries = [
        entry.model_copy(update={"metadata": {"ward": k % 3, "dose": k % 4, "remark": f"r{k}"}})
        for k, entry in enumerate(subjects("s", range(24)))
    ]
    service.admin.add_entries("c", entries)
    page = go(visit(service, f"/#key={ADMIN_KEY}"), "Cohorts")
    assert page.locator("#group-field option").all_text_contents() == ["ward"]
    expect(page.get_by_label("remark", exact=True)).to_have_count(0)
    page.get_by_label("dose", exact=True).check()
    expect(page.get_by_text("The fit took dose as a number.")).to_be_visible()


def test_a_trend_answers_as_python_does_and_a_cell_opens_its_feature(page, served):
    go(page, "Trend")
    expect(page.locator(".sentence")).to_have_text(served.admin.trend("demo", "age").summary)
    page.locator('[data-feature="Visual:Visual"]').click()
    expect(
        page.get_by_role("img", name="Within Visual (absolute), adjusted against age")
    ).to_be_visible()
    assert page.locator("#detail .dots circle").count() == 90
    assert "absolute.slope" in downloaded(page)[0]
    page.get_by_text("Who was compared", exact=True).click()
    assert saved_participants(page)[0]["people"] == "90"
    assert_accessible_and_whole(page)


def test_a_finding_can_be_seen_on_either_scale_and_says_who_was_compared(page, served):
    go(page, "Cohorts").get_by_label("Leave out networks").check()
    answer = served.admin.cohorts("demo", {"group": "subtype-a"}, CONTROLS, drop_outliers=True)
    expect(page.locator(".sentence")).to_have_text(answer.summary)
    expect(page.get_by_text("Connections are absolute")).to_be_visible()
    page.locator("#scale").select_option("relative")
    expect(page.reload() and page.get_by_text("Connections are relative")).to_be_visible()
    page.get_by_text("Who was compared", exact=True).click()
    people = column(page.locator("details:has(#cohorts-participants)"), "People")
    assert people == [str(row.people) for row in answer.participants]
    assert [row["people"] for row in saved_participants(page)] == people


def test_the_brain_names_a_system_that_it_cannot_place(served, visit):
    systems = np.repeat(["Default", "Limbic", "Visual", "Ours"], 10)

    def entry(k):
        weights = np.random.default_rng(k).random((40, 40)) * (
            1 + k % 2 * np.outer(*[systems == "Ours"] * 2)
        )
        hash = nethash.hash_network(weights + weights.T, systems=systems)
        return nethash.Entry(name=f"s{k}", metadata={"group": "ab"[k % 2]}, hash=hash)

    served.admin.create_collection("c")
    served.admin.add_entries("c", map(entry, range(20)))
    page = go(visit(served, f"/#key={ADMIN_KEY}"), "Cohorts")
    expect(page.get_by_text("are not drawn: those of Ours")).to_be_visible()


def test_choices_add_up_on_a_slow_link_and_one_put_back_asks_the_first_question(page):
    def asked():
        return [r for r in settled(page).sent if "/cohorts" in r.url][-1].post_data_json

    go(page, "Cohorts")
    held = []
    page.route("**/v1/me*", lambda route: held.append(route))
    page.select_option("#group-a", "subtype-b")
    page.select_option("#group-b", "subtype-a")
    page.unroute("**/v1/me*")  # which lets the held requests go on
    expect(page.locator(".sentence")).to_contain_text("subtype-b (30) and subtype-a (30)")
    first = asked()
    page.select_option("#batch", "sex")
    expect(page.get_by_label("sex", exact=True)).to_have_count(0)
    page.select_option("#batch", label="storing site, and any scanner field")
    page.get_by_label("sex", exact=True).uncheck()
    expect(page.locator(".sentence")).to_contain_text("This allows for age")
    assert (asked()["covariates"], "batch" in asked()) == (["age"], False)
    page.get_by_label("sex", exact=True).check()
    expect(page.locator(".sentence")).to_contain_text("This allows for age, sex")
    assert asked() == first
