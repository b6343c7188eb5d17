"""The pages of an answer hold what one long answer holds, also when entries come and go."""

from functools import partial

import pytest

import nethash
from tests.support.networks import as_csv, codes, entries, hashed
from tests.support.subjects import profiled, subjects

# Each hash is stored twice, so that ties fall on the pages' ends.
TWICE = entries("a", range(12)) + entries("b", range(12)) + entries("c", range(5), "BlockModel-2")
QUESTIONS = [
    ("nearest", "nearest", {}),
    ("nearest", "nearest", {"by_shape": False}),
    ("screen", "entries", {}),
    *(("query", "matches", {"order": order}) for order in ("pvalue", "distance", "similarity")),
]


def pages(ask, **options):
    answers = [ask(**options)]
    while cursor := answers[-1].next_cursor:
        answers.append(ask(**options, cursor=cursor))
    return answers


@pytest.mark.parametrize(("question", "field", "options"), QUESTIONS)
@pytest.mark.parametrize("limit", [1, 5, 29])
def test_pages_join_into_the_whole_answer(question, field, options, limit):
    ask = getattr(nethash.LocalCollection(TWICE + entries("d", range(20, 30))), question)
    whole = ask(hashed(3), limit=None, **options)
    answers = pages(ask, hash=hashed(3), limit=limit, **options)
    assert [e.id for a in answers for e in getattr(a, field)] == [
        e.id for e in getattr(whole, field)
    ]
    assert all(getattr(a, field) and "pages-shifted" not in codes(a.warnings) for a in answers)
    assert whole.next_cursor is None


def test_pages_by_profiles_join_too():
    ask = nethash.LocalCollection(subjects("s", range(30))).nearest
    paged = [e.id for a in pages(ask, hash=profiled(99), limit=7) for e in a.nearest]
    assert paged == [e.id for e in ask(profiled(99), limit=None).nearest]


def test_a_write_between_pages_repeats_nothing_and_a_missed_entry_is_said(service):
    client = service.admin
    client.create_collection("c")
    client.add_entries("c", TWICE)
    whole = [e.id for e in client.nearest("c", hashed(3), limit=100).nearest]
    cursor = client.nearest("c", hashed(3), limit=5).next_cursor

    def second_page():
        answer = client.nearest("c", hashed(3), limit=5, cursor=cursor)
        return [e.id for e in answer.nearest], codes(answer.warnings)

    client.add_entries("c", entries("far", [0], "Flat"))
    client.delete_entry("c", whole[-1])
    assert second_page() == (whole[5:10], set())
    client.add_entries("c", entries("same", [3]))
    assert second_page() == (whole[5:10], {"pages-shifted"})
    client.delete_entry("c", whole[4])
    assert second_page()[0] == whole[5:10]
    assert cursor not in str(client.read_audit().events)


def test_no_limit_lists_all_from_a_service_too(start_service, tmp_path):
    client = start_service(f"sqlite:///{tmp_path}/db", max_page=7).admin
    client.create_collection("c")
    client.add_entries("c", TWICE)
    local = nethash.LocalCollection(client.iter_entries("c"))
    for question, field, options in QUESTIONS:
        here = getattr(local, question)(hashed(3), limit=None, **options)
        there = getattr(client, question)("c", hashed(3), limit=None, **options)
        assert len(getattr(there, field)) > 7
        assert [e.id for e in getattr(there, field)] == [e.id for e in getattr(here, field)]
        assert there.next_cursor is None

    queries = [hashed(3), "a1"]
    here, there = local.query_many(queries, limit=None), client.query_many("c", queries, limit=None)
    assert [[e.id for e in a.matches] for a in there] == [[e.id for e in a.matches] for a in here]
    assert all(len(answer.matches) == answer.matched > 7 for answer in there)
    raw = as_csv(nethash.simulate("Flat", 60))
    assert len(client.nearest_network("c", raw, limit=None).nearest) == len(TWICE)

    with pytest.raises(nethash.LimitError, match="outliers has no pages"):
        client.outliers("c", limit=None)
    with pytest.raises(nethash.LimitError, match="tallies only those"):
        client.nearest("c", hashed(3), by="@site", limit=None)
    with pytest.raises(nethash.InputError, match="Peers answer in one page"):
        client.query("c", hashed(3), peers="all", limit=None)
    for ask in (local.nearest, partial(client.nearest, "c")):
        with pytest.raises(nethash.InputError, match="limt: no such field"):
            ask(hashed(3), limt=5)


def test_a_cursor_of_another_kind_or_question_is_not_taken_in_silence():
    local = nethash.LocalCollection(TWICE)
    with pytest.raises(nethash.InputError, match=r"cursor: .* copy the next_cursor"):
        local.query(hashed(3), cursor="12")
    cursor = local.nearest(hashed(3), limit=5).next_cursor
    assert "pages-shifted" in codes(local.nearest(hashed(9), cursor=cursor).warnings)


def test_the_command_line_says_how_to_go_on(cli, tmp_path):
    (file := tmp_path / "all.jsonl").write_text("".join(e.model_dump_json() + "\n" for e in TWICE))
    for command in ("query", "nearest", "screen"):
        asked = command, "--against", file, "--entry", "a0", "--csv", "--limit"
        first = cli(*asked, 3)
        second = cli(*asked, 3, "--cursor", first.err.split("--cursor ")[1].split(".")[0])
        ids = [[row.split(",")[0] for row in r.out.splitlines()[1:]] for r in (first, second)]
        assert ids[0] + ids[1] == [row.split(",")[0] for row in cli(*asked, 6).out.splitlines()[1:]]
