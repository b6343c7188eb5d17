"""An error over HTTP has a stable code and reason, and names options as HTTP does."""

import ast
import re

import pytest

import nethash
from nethash.catalog.settings import Settings
from nethash.support import errors
from tests.support.documents import ROOT
from tests.support.networks import as_csv, entries, hashed
from tests.support.reasons import REASONS
from tests.support.servers import ADMIN_KEY
from tests.support.writers import MATRIX

PACKAGE = ROOT / "service" / "nethash"
C = "/v1/collections/c"
TWO_WEIGHTS = "source,target,length,count\n" + "".join(f"{k},{k + 1},2,3\n" for k in range(12))


@pytest.fixture
def served(start_service, tmp_path):
    service = start_service(f"sqlite:///{tmp_path}/db", max_page=100, max_nodes=1000)
    service.admin.create_collection("c", accept_networks=True)
    service.admin.add_entries("c", entries("e", range(3)))
    return service


def test_every_reason_in_the_source_is_in_the_table_under_its_code():
    for path in PACKAGE.rglob("*.py"):
        for call in ast.walk(ast.parse(path.read_text())):
            if isinstance(call, ast.Call) and (kind := vars(errors).get(ast.unparse(call.func))):
                given = [k.value for k in call.keywords if k.arg == "reason"]
                reasons = {value.value for value in given if isinstance(value, ast.Constant)}
                assert reasons <= {*REASONS.get(kind, ()), *Settings.model_fields}, path


def test_unlike_causes_of_one_code_have_their_own_reasons(served):
    other = {"name": "e0", "hash": hashed(9).model_dump()}
    cases = {
        ("unauthenticated", "no-key"): ("GET", C, {"key": None}),
        ("unauthenticated", "key-unknown"): ("GET", C, {"key": "nh_guess"}),
        ("not-found", "no-collection"): ("GET", "/v1/collections/d", {}),
        ("not-found", "no-entry"): ("GET", f"{C}/entries/77", {}),
        ("not-found", None): ("GET", "/v2", {}),
        ("conflict", "entry-differs"): ("POST", f"{C}/entries", {"json": {"entries": [other]}}),
        ("conflict", "not-empty"): ("DELETE", C, {}),
        ("invalid-input", "bad-body"): ("POST", f"{C}/query", {"content": b"{"}),
        ("invalid-input", "bad-field"): ("GET", f"{C}/entries?limit=0", {}),
        ("invalid-input", "unusable-network"): ("POST", f"{C}/hash", {"content": b"words"}),
        ("invalid-input", "too-few-entries"): ("POST", f"{C}/norm", {"json": {"entry": "e0"}}),
        ("over-limit", "max_page"): ("GET", f"{C}/entries?limit=101", {}),
        ("over-limit", "max_nodes"): (
            "POST",
            f"{C}/hash?nodes=2000&weight=none",
            {"content": TWO_WEIGHTS},
        ),
    }
    for expected, (method, path, options) in cases.items():
        problem = served.http(method, path, **options).json()
        assert (problem["code"], problem["reason"]) == expected, problem
    with pytest.raises(nethash.InputError, match=r"^entries\.0") as refusal:
        served.admin.add_entries("c", [{"name": "x", "hash": hashed(0, motifs=("vshape",))}])
    assert refusal.value.reason == "hash-does-not-fit"


def test_the_remedy_is_spelled_for_whoever_asked_and_works(served, cli):
    detail = served.http("POST", f"{C}/hash", content=TWO_WEIGHTS).json()["detail"]
    assert "--" not in detail
    (remedy,) = re.findall("`(weight=.*?)`", detail)
    assert served.http("POST", f"{C}/hash?{remedy}", content=TWO_WEIGHTS).is_success
    with pytest.raises(nethash.InputError, match="`weight=none`"):
        nethash.hash_network(TWO_WEIGHTS.encode())
    numbered = as_csv([range(len(MATRIX)), *MATRIX])
    (note,) = served.admin.hash_network("c", numbered).hashes[0].notes
    assert "`header=false`" in note.message

    served.admin.create_collection("closed")
    served.join("west", "closed").add_entries("closed", entries("w", range(12)))
    served.admin.set_member("closed", "west", noise=nethash.Noise())
    own = served.admin.add_entries("closed", entries("own", [0])).entries[0].id
    assert "--" not in str(served.admin.query("closed", entry=own).warnings)
    asked = cli("query", "closed", "--entry", own, "--url", served.url, "--key", ADMIN_KEY)
    assert "--ask west" in asked.err


def test_no_reader_writes_a_flag_into_a_message_by_hand():
    for folder in ("networks", "hashing", "intake", "catalog", "questions", "inference"):
        for path in (PACKAGE / folder).rglob("*.py"):
            texts = (node for node in ast.walk(ast.parse(path.read_text())))
            written = " ".join(str(node.value) for node in texts if isinstance(node, ast.Constant))
            assert set(re.findall(r"(?<![\w-])--[a-z][a-z-]+", written)) <= {
                "--low-priority",
                "--noise",  # within a whole command
                "--against",  # no request can name a folder, so the remedy is the command
            }
