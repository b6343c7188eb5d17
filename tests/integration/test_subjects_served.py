"""Profiles, atlases and the questions about subjects, over HTTP and on the command line."""

import csv

import numpy as np
import pytest

import nethash
from nethash import ConflictError, ForbiddenError, InputError, NotFoundError
from nethash.catalog.operating import demo
from nethash.cli.flags import as_flag
from nethash.inference import noise
from nethash.support.words import spell_options
from tests.support.networks import as_csv, assert_close, codes, entries, figures_of
from tests.support.servers import ADMIN_KEY
from tests.support.subjects import SYSTEMS, changed, network, profiled, subjects

TABLE = "name,system\n" + "".join(f"r{k},{system}\n" for k, system in enumerate(SYSTEMS))
QUESTIONS = [
    (
        "nearest",
        {"hash": profiled(99), "metadata": {"age": 30, "@site": "north"}, "covariates": ["age"]},
    ),
    ("nearest", {"entry": 1000000003, "filter": {"@site": {"ne": "north"}}, "by": "group"}),
    ("norm", {"entry": 2000000015, "reference": {"group": "control"}, "covariates": ["sex"]}),
    ("outliers", {"limit": 5}),
    ("trend", {"outcome": "age", "covariates": ["group"], "feature": "A:B"}),
    ("cohorts", {"a": {"group": "patient"}, "b": {"group": "control"}, "covariates": ["age"]}),
    ("cohorts", {"a": {"@site": "north"}, "b": {"@site": "south"}, "method": "adjusted"}),
]


def fill(service, **options):
    service.admin.create_collection("c", **options)
    clients = [service.join(site, "c", "records") for site in ("north", "south")]
    for start, client in zip((0, 100), clients, strict=True):
        client.add_entries(
            "c", subjects("c", range(start, start + 14), start / 500, group="control")
        )
        client.add_entries("c", subjects("p", range(start + 20, start + 26), 0.6, group="patient"))
    return clients


def assert_answers_as_locally(client):
    local = nethash.LocalCollection(client.iter_entries("c"))
    for question, options in QUESTIONS:
        remote = getattr(client, question)("c", **options)
        remote.warnings = [note for note in remote.warnings if note.code != "counts-left-out"]
        assert_close(remote.model_copy(update={"sites": []}), getattr(local, question)(**options))


def test_the_service_answers_as_python_does_through_edits_and_in_another_process(
    service, start_service
):
    north, south = fill(service)
    assert_answers_as_locally(north)
    options = {"metadata": {"age": 30}, "covariates": ["age"]}
    as_ours, as_named = (
        north.nearest("c", profiled(99), **options),
        north.nearest("c", **QUESTIONS[0][1]),
    )
    assert figures_of(as_ours) == figures_of(as_named)
    assert south.nearest("c", profiled(99), **options) != as_ours

    others = [nethash.Entry(name=f"o{k}", hash=profiled(k, systems="ABD")) for k in range(60)]
    for stored in (others, entries("bare", range(3))):
        ids = [receipt.id for receipt in north.add_entries("c", stored).entries]
        north.update_entry("c", 1000000003, metadata={"age": len(ids)})
        assert_answers_as_locally(north)
        for id in ids[1:]:  # so many that the index is compacted
            north.delete_entry("c", id)
    assert_answers_as_locally(north)
    elsewhere = start_service(service.database_url).client(north.key)
    for question, options in QUESTIONS:
        assert getattr(elsewhere, question)("c", **options) == getattr(north, question)(
            "c", **options
        )


@pytest.mark.storage
def test_a_site_that_closes_leaves_the_fit_at_once(service):
    north, south = fill(service)
    assert north.nearest("c", entry=1000000001).reference_size == 28
    south.set_member("c", "south", "counts", noise=None)
    answer = north.nearest("c", entry=1000000001)
    assert (answer.reference_size, "counts-left-out" in codes(answer.warnings)) == (20, True)
    assert south.nearest("c", entry=1000000001).reference_size == 28
    closed = north.query("c", profiled(0), filter={"@site": "south"})
    assert [(share.site, share.tested.value) for share in closed.sites] == [("south", 20)]


def test_atlases_and_fixed_systems(service):
    north, south = fill(service, systems=list("DCBA"))
    assert service.http(
        "PUT", "/v1/collections/c/atlases/ours", north.key, content=TABLE
    ).is_success
    assert south.get_atlas("c", "ours") == nethash.read_atlas(TABLE.encode())
    assert [dict(a) for a in south.get_collection("c").atlases] == [
        {"name": "ours", "site": "north", "regions": 24}
    ]
    profile = south.upload_network("c", as_csv(network(5)), name="raw", atlas="ours").hash.profile
    assert (profile.systems, profile.sizes, profile.blocks.count(None)) == (
        tuple("ABCD"),
        (8, 8, 8, 0),
        4,
    )
    assert_close([block for block in profile.blocks if block], profiled(5).profile.blocks)

    outside = nethash.Entry(name="e", hash=profiled(0, systems="ABE"))
    shuffled = nethash.hash_network(network(0), systems=SYSTEMS[::-1])
    for error, words, attempt in [
        (ForbiddenError, "belongs to north", lambda: south.put_atlas("c", "ours", SYSTEMS)),
        (ForbiddenError, "belongs to north", lambda: south.delete_atlas("c", "ours")),
        (InputError, "no system E", lambda: south.put_atlas("c", "new", list("ABE"))),
        (InputError, "no system E", lambda: south.add_entries("c", [outside])),
        (InputError, "no system E", lambda: south.nearest("c", outside.hash)),
        (NotFoundError, "it has: ours", lambda: south.hash_network("c", b"1", atlas="x")),
        (
            InputError,
            "12 nodes",
            lambda: south.hash_network("c", as_csv(np.ones((12, 12))), atlas="ours"),
        ),
        (
            ConflictError,
            "c0",
            lambda: north.add_entries(
                "c", [dict(subjects("c", [0], group="control")[0], hash=shuffled)]
            ),
        ),
    ]:
        with pytest.raises(error, match=words):
            attempt()
    north.delete_atlas("c", "ours")
    assert north.get_collection("c").atlases == []


@pytest.mark.parametrize("commands", [(["backup"], "restore"), (["export", "c"], "import")])
@pytest.mark.storage
def test_profiles_and_atlases_move_with_their_collection(
    cli, service, start_service, tmp_path, commands
):
    north, _ = fill(service, systems=list("ABC"))
    north.add_entries("c", entries("bare", [0]))
    north.put_atlas("c", "ours", TABLE.encode())
    url = f"sqlite:///{tmp_path}/moved.db"
    cli(*commands[0], "--unencrypted", "--database", service.database_url, "-o", tmp_path / "file")
    cli(commands[1], tmp_path / "file", "--keep-access", "--database", url)
    moved = start_service(url).admin
    assert moved.get_collection("c") == service.admin.get_collection("c")
    assert moved.get_atlas("c", "ours") == north.get_atlas("c", "ours")
    assert_close(moved.outliers("c"), service.admin.outliers("c"))


def test_the_demo_has_something_to_find(start_service, tmp_path):
    service = start_service(f"sqlite:///{tmp_path}/db")
    entry = demo.load_demo(service.app.state.catalog)
    admin, controls = service.admin, {"group": "control"}
    assert admin.nearest("demo", entry=entry, by="group", limit=10).make_up[0].value == "subtype-a"
    assert [e.name for e in admin.outliers("demo").entries if e.looks_failed] == ["south-031"]
    groups = admin.cohorts(
        "demo", {"group": "subtype-a"}, controls, covariates=["age"], drop_outliers=True
    )
    assert groups.features["Default:Limbic"].interval[1] < 0
    assert (
        admin.cohorts(
            "demo", {"@site": "demo-north"}, {"@site": "demo-south"}, covariates=["group"]
        ).pvalue
        < 0.001
    )


def test_a_study_from_the_command_line(cli, start_service, tmp_path, monkeypatch):
    service = start_service(f"sqlite:///{tmp_path}/db")
    monkeypatch.setenv("NETHASH_URL", service.url)
    monkeypatch.setenv("NETHASH_KEY", ADMIN_KEY)
    monkeypatch.chdir(tmp_path)
    (scans := tmp_path / "scans").mkdir()
    rows = ["id,group,age,mrn"]
    for k in range(30):
        matrix = network(k, 0.6 * (k % 3 == 0)) * (
            np.outer(SYSTEMS != "C", SYSTEMS != "C") if k == 7 else 1
        )
        (scans / f"sub-{k}.csv").write_bytes(as_csv(matrix))
        rows.append(f"{k},{'control' if k % 3 else 'patient'},{20 + k},secret{k}")
    (scans / "subjects.csv").write_text("\n".join(rows))
    (scans / "systems.csv").write_text(TABLE)
    table, systems, subject = (
        ("--metadata", "scans/subjects.csv"),
        ("--systems", "scans/systems.csv"),
        "scans/sub-3.csv",
    )

    assert (
        "systems A, B, C; atlases ours"
        in cli("collections", "create", "c", *systems, "--atlas", "ours").out
    )
    assert "--atlas ours" in cli("push", "c", "scans/sub-0.csv", *table, status=1).err
    cli("push", "c", "scans/sub-0.csv", *table, "--systems", "none")
    pushed = cli("push", "c", "scans", *table, *systems, "--replace")
    assert "warning (failed-scan): scans/sub-7.csv, stored as" in pushed.err
    assert pushed.err.count("failed-scan") == 1
    assert (
        cli("hash", subject, "--collection", "c", "--atlas", "ours").json
        == cli("hash", subject, *systems).json
    )

    for command, *arguments in [
        ("nearest", subject, "--covariate", "age", "--set", "age=23", "--by", "group"),
        ("norm", subject, "--covariate", "age", *table, "--reference", "group=control"),
        ("outliers", "--covariate", "group"),
        ("cohorts", "--a", "group=patient", "--b", "group=control", "--covariate", "age"),
    ]:
        remote = cli(command, "c", *arguments, "--atlas", "ours", "--json").json
        here = cli(
            command,
            "--against",
            "scans",
            *arguments,
            *systems,
            *(() if command == "norm" else table),
            "--json",
        )
        no_sites = {"sites": [], "open_sites": []}
        assert "secret" not in str(remote)
        assert_close(here.json, remote | no_sites, ignore=("/id", "/site", "/0/batch", "/mrn"))
        assert cli(command, "c", *arguments, *systems).out.startswith(remote["summary"])
        assert (
            len(list(csv.reader(cli(command, "c", *arguments, *systems, "--csv").out.splitlines())))
            > 9
        )
    assert service.admin.read_audit(action="norm").events[0].details["metadata"] == {
        "age": "eq",
        "person": "eq",  # which is stored already; the record number stays at the site
    }
    assert "by group" in cli("query", "c", subject, "--by", "group").out

    cli("atlases", "put", "c", "second", "scans/systems.csv")
    cli("atlases", "delete", "c", "ours")
    assert cli("atlases", "list", "c").out.split()[3:] == ["second", "local", "24"]


def test_a_download_of_several_sites_keeps_them_as_batches(cli, service, tmp_path):
    north, _ = fill(service)
    north.download_entries("c", tmp_path / "all")
    remote = north.outliers("c").model_dump(mode="json") | {"sites": [], "warnings": []}
    assert_close(
        cli("outliers", "--against", tmp_path / "all", "--json").json, remote, ignore="/id"
    )


def test_a_second_value_is_never_dropped_in_silence(cli, start_service, tmp_path):
    for arguments in (
        ["cohorts", "c", "--a", "x=1", "--b", "x=2", "--strata", "age", "--strata", "@site"],
        ["hash", "f", "-o", "a", "--output", "b"],
        ["inspect", "f", "--header", "--no-header"],
        ["keys", "create", "north", "--role", "reader", "--role=admin"],
    ):
        assert "takes one value, and was given 2" in cli(*arguments, status=2).err
    response = start_service(f"sqlite:///{tmp_path}/db").http("GET", "/v1/audit?action=a&action=b")
    assert (response.status_code, "more than once" in response.text) == (422, True)


def test_a_site_that_stores_nothing_is_told_once_and_not_put_in_doubt(service):
    service.admin.create_collection("own")
    service.join("north", "own", "records").add_entries("own", subjects("n", range(30)))
    visitor, scan = service.join("visitor", "own"), subjects("v", [99])[0].hash
    for answer in (visitor.norm("own", scan), visitor.nearest("own", scan)):
        [note] = answer.warnings
        assert (note.code, "LocalCollection" in note.message) == ("site-stores-nothing", True)
        assert "--against FOLDER" in spell_options(note.message, as_flag)
        assert not answer.summary.startswith("In doubt")

    visitor.add_entries("own", [entry := subjects("v", [98])[0]])
    assert visitor.norm("own", scan).summary.startswith("In doubt")
    visitor.delete_entry("own", entry.name)
    assert [note.code for note in visitor.norm("own", scan).warnings] == ["site-stores-nothing"]


def test_declared_controls_are_the_reference_on_the_command_line(cli, start_service, tmp_path):
    service = start_service(f"sqlite:///{tmp_path}/db")
    service.admin.create_collection("c")
    service.admin.add_entries("c", subjects("w", range(100, 140), group=2))
    service.join("clinic", "c", "records").add_entries("c", subjects("c", range(30), 0.6, group=1))
    server = "--url", service.url, "--key", ADMIN_KEY
    with pytest.raises(InputError, match=r"clinic, local have one group.*reference"):
        service.admin.norm("c", entry="c3")

    (fields := tmp_path / "fields.csv").write_text(
        "field,type,levels,controls\nage,number,,\nsex,category,F|M,\ngroup,category,1|2,2\n"
    )
    cli("fields", "declare", "c", fields, *server)
    assert '"1 | 2","","2"' in cli("fields", "show", "c", "--csv", *server).out
    assert service.admin.norm("c", entry="c3").pvalue <= 0.05
    nethash.write_hashes(scan := tmp_path / "new.jsonl", subjects("new", [77], mrn="secret"))
    for question in ("norm", "nearest"):
        for flags, sent in (((), {"age": 26, "sex": "F"}), (("--set", "age=50"), {"age": 50})):
            options = cli(question, "c", scan, *flags, "--json", *server).json["methods"]["options"]
            assert options["metadata"] == {"sex": "F"} | sent
            assert (options["covariates"], options["reference"]) == (["age", "sex"], {"group": "2"})
    by_shape = cli("nearest", "c", scan, "--by-shape", "--json", *server).json
    assert "metadata" not in by_shape["methods"]["options"]
    cli("norm", "c", scan, "--report", tmp_path / "page.html", *server)
    assert "It allows for age and sex." in (tmp_path / "page.html").read_text()


def test_a_closed_site_without_ages_still_counts_and_each_age_is_a_question(service, monkeypatch):
    monkeypatch.setattr(noise, "discrete_gaussian", lambda scale: 0)
    service.admin.create_collection("c")
    service.admin.add_entries("c", subjects("own", range(25)))
    hidden = [changed(entry, age=None) for entry in subjects("hidden", range(30, 70))]
    service.join("west", "c", noise=nethash.Noise()).add_entries("c", hidden)

    def share(age, **options):
        known = {"age": age, "sex": "F"}
        answer = service.admin.nearest("c", profiled(99), metadata=known, ask=["west"], **options)
        return next(each for each in answer.sites if each.site == "west")

    first, again, older = share(30), share(30.0), share(50)
    named = share(30, covariates=["age", "sex"])
    assert [each.cost for each in (first, again, older, named)] == [1, 0, 1, 1]
    assert (first.found.estimate > 20, named.found.estimate) == (True, 0)
