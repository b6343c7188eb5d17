"""Tracing the references that other hospitals quote."""

import pytest

from nethash import InputError
from tests.support.networks import entries, hashed


@pytest.mark.storage
def test_a_case_is_traced_from_a_mail_also_after_its_site_has_left(hospital, database_url, cli):
    north, south = hospital("north"), hospital("south", (), database_url)
    ward, references = south.join("ward", "c", "records"), {}
    for service in (north, south):
        service.admin.create_collection("d")
    south.admin.set_member("d", "ward", "records")
    for name in "cd":
        ward.add_entries(name, entries(name, [1]))
        north.admin.add_peers(name, [south.card], give="cases")
        south.admin.add_peers(name, [north.card], give="cases", site="ward")
        references[name] = north.admin.nearest(name, hashed(9), peers="all").ranking[0].reference
    ward.withdraw("ward", collection="c")
    ward.remove_member("c", "ward")

    def traced(text, client=ward):
        return [(c.collection, c.name, c.deleted) for c in client.list_cases(reference=text).cases]

    left, kept = references.values()
    assert traced(None) == traced(f"{left}, {kept}") == [("d", "d1", False), ("c", None, True)]
    for text in (
        f"Re: nethash case {kept}.",
        f" “{kept.upper()}”?\n",
        f"> a bad face ({kept[:7]}\r\n> {kept[7:]}) 2027",
        kept.replace("-", "\N{NON-BREAKING HYPHEN}"),
        kept.replace("-", ""),
        kept.rjust(1000, "a"),
    ):
        assert traced(text) == [("d", "d1", False)], text
    assert traced(kept[:-1]) == traced("\0 ' %") == []
    assert traced(kept, south.join("other", "d", "records")) == []
    for length in (1001, 100_000):
        with pytest.raises(InputError, match=r"reference|too long"):
            traced(kept.rjust(length))

    server = "--url", south.url, "--key", south.admin.create_key("ward", "contributor").key
    assert "in c, which was deleted." in cli("peers", "case", "case", f"<{left}>,", *server).out
    assert "in d, d1." in cli("peers", "case", kept, *server).out
    south.admin.set_member("d", "ward", "counts")
    assert traced(kept, south.admin) == [("d", None, False)]
