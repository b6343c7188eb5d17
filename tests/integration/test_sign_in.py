"""Signing in by OpenID Connect, against a provider that can be made to misbehave."""

import base64
import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from functools import partial
from urllib.parse import parse_qsl, urlsplit

import pytest
from joserfc import jwk, jwt
from pydantic_core import to_json

import nethash
from nethash import AuthenticationError, ForbiddenError, UnavailableError
from nethash.api import observability
from nethash.catalog.settings import read_sign_in_file
from nethash.store import tables
from tests.support.documents import blocks
from tests.support.networks import entries, hashed
from tests.support.provider import (
    SECRET,
    new_signing_key,
    open_in_browser,
    running_provider,
    settings_for,
)
from tests.support.servers import ADMIN_KEY, wait_for

NAMED = "Test Person (person@north.example)"


@pytest.fixture
def provider():
    with running_provider() as started:
        yield started


def started_with(start_service, provider, database_url, more=""):
    providers = settings_for(provider.issuer, more=more) + settings_for(provider.issuer, "south")
    service = start_service(database_url, providers=providers)
    service.admin.create_collection("c")
    service.north, service.south = (service.join(s, "c", "records") for s in ("north", "south"))
    return service


@pytest.fixture
def served(start_service, provider, tmp_path):
    return started_with(start_service, provider, f"sqlite:///{tmp_path}/db")


@pytest.fixture
def on_either_database(start_service, provider, database_url):
    return started_with(start_service, provider, database_url)


def sign_in(service, name="north", alter=lambda reply: reply, fresh=False):
    started = service.admin.start_sign_in(name, fresh=fresh)
    return service.admin.finish_sign_in(started.secret, alter(open_in_browser(started.address)))


def assert_refused(service, kind, complaint, **options):
    with pytest.raises(kind, match=complaint):
        sign_in(service, **options)
    assert [key.label for key in service.admin.list_keys("north")] == [None]


def set_key(service, key, **moments):
    values = {name: tables.as_microseconds(datetime.now(UTC) + d) for name, d in moments.items()}
    with service.app.state.catalog.database.write() as connection:
        connection.execute(tables.keys.update().filter_by(id=key.id).values(values))


def test_a_sign_in_is_a_short_lived_key(on_either_database, provider):
    service = on_either_database
    key = sign_in(service)
    assert (key.site, key.role, key.person) == ("north", "contributor", NAMED)
    assert key.account == f"{provider.issuer}#u-1"
    assert abs(key.expires - key.created - timedelta(hours=8)) < timedelta(seconds=5)
    person = service.client(key.key)
    assert (person.whoami().person, person.whoami().notice) == (NAMED, None)
    person.sign_out()
    revoked, expired = sign_in(service), sign_in(service)
    service.north.revoke_key("north", revoked.id)
    set_key(service, expired, expires=timedelta(days=-8))
    for ended in key, revoked, expired:
        with pytest.raises(AuthenticationError, match="sign-in has ended"):
            service.client(ended.key).whoami()
    assert [k.id for k in service.north.list_keys("north")][1:] == [key.id, revoked.id]
    with pytest.raises(nethash.ConflictError, match="did not come from a sign-in"):
        service.north.sign_out()


def test_only_their_own_site_learns_who_it_was(on_either_database, cli, tmp_path):
    service = on_either_database
    service.south.add_entries("c", entries("s", range(3)))
    key = sign_in(service)
    service.client(key.key).query("c", hashed(0))
    own = service.north.read_audit(person="test person").events
    assert [(e.action, e.person) for e in own] == [("query", NAMED), ("sign-in", NAMED)]
    assert service.north.read_audit(person="%").events == []
    assert service.north.list_keys("north")[-1].person == NAMED

    for other in service.south, service.admin:
        assert other.read_audit(action="query").events[0].site == "north"
        assert other.read_audit(person="Test").events == []
    told = [
        service.south.read_audit(),
        service.admin.read_audit(),
        *service.admin.list_keys("north"),
    ]
    told += [
        service.admin.revoke_key("north", key.id),
        service.http("GET", "/v1/audit?format=csv").text,
    ]
    assert not any(word in to_json(told).decode() for word in ("Test Person", "person@", "#u-1"))

    archive = tmp_path / "archive"
    cli(
        "archive-audit",
        "--unencrypted",
        "--before",
        "2999-01-01",
        "-o",
        archive,
        "--database",
        service.database_url,
    )
    assert NAMED in archive.read_text()


@pytest.mark.parametrize(
    ("claims", "complaint"),
    [
        ({"iss": "https://elsewhere.example"}, "issuer"),
        ({"iss": None}, "issuer"),
        ({"aud": "another-app"}, "audience"),
        ({"aud": "another-app", "azp": "nethash"}, "audience"),
        ({"aud": ["nethash", "another-app"], "azp": "another-app"}, "audience"),
        ({"nonce": "of another sign-in"}, "nonce"),
        ({"nonce": None}, "nonce"),
        ({"exp": int(time.time()) - 120}, "expired"),
        ({"exp": None}, "exp"),
        ({"nbf": 2**33}, "nbf"),
        ({"sub": ""}, "subject"),
    ],
    ids=lambda value: "-".join(value) if isinstance(value, dict) else "",
)
def test_a_token_with_a_wrong_claim_is_refused(served, provider, claims, complaint):
    provider.claims |= claims
    assert_refused(served, AuthenticationError, complaint)


def test_a_token_with_a_wrong_signature_is_refused(served, provider):
    def part(value):
        return base64.urlsafe_b64encode(json.dumps(value).encode()).decode().rstrip("=")

    honest, header = provider.sign, {"alg": "ES256", "kid": provider.key.kid}
    for forge in [
        lambda claims: jwt.encode(header, claims, new_signing_key()),
        lambda claims: f"{part({'alg': 'none'})}.{part(claims)}.",
        lambda claims: jwt.encode({"alg": "HS256"}, claims, jwk.OctKey.import_key(SECRET * 4)),
        lambda claims: (
            f"{part(header)}.{part(claims | {'sub': 'x'})}.{honest(claims).split('.')[2]}"
        ),
        lambda claims: "not a token",
    ]:
        provider.sign = forge
        assert_refused(served, AuthenticationError, "signature")


def test_a_reply_fits_only_the_sign_in_that_asked_for_it(served, provider):
    for old, new, complaint in [
        ("state=0.", "state=0.0", "state"),
        ("state=0.", "state=8123.", "state"),
        ("state=", "other=", "state"),
        ("provider=north", "provider=south", "state"),
        ("iss=", "iss=x", "issuer"),
        ("code=", "error=access_denied&other=", "access_denied"),
    ]:
        alter = partial(lambda old, new, reply: reply.replace(old, new), old, new)
        assert_refused(served, AuthenticationError, complaint, alter=alter)
    assert "/token" not in provider.asked

    victim, thief = (served.admin.start_sign_in("north") for _ in range(2))
    stolen, own = (open_in_browser(started.address) for started in (victim, thief))
    with pytest.raises(AuthenticationError, match="state"):
        served.admin.finish_sign_in(thief.secret, stolen)
    code = dict(parse_qsl(stolen.partition("?")[2]))["code"]
    with pytest.raises(AuthenticationError, match="used already"):  # PKCE
        served.admin.finish_sign_in(thief.secret, f"{own}&code={code}")
    assert served.admin.finish_sign_in(thief.secret, own).site == "north"
    with pytest.raises(AuthenticationError, match="used already"):
        served.admin.finish_sign_in(thief.secret, own)


def test_claims_give_the_highest_role_that_fits(served, provider):
    for claims, role in [
        ({"groups": "physics"}, "contributor"),
        ({"groups": ["imaging"], "realm": {"roles": ["operator"]}}, "admin"),
        ({"roles": ["researcher"], "unit": "neuro"}, "reader"),
        ({"email": "guest@north.example", "email_verified": True}, "reader"),
    ]:
        provider.claims = {"sub": "u-2", **claims}
        assert sign_in(served).role == role


def test_a_person_with_no_role_is_refused_and_the_site_is_told(served, provider):
    for claims, complaint in [
        ({"groups": ["imaging-alumni", {"a": 1}]}, "no role at north"),
        ({"roles": ["researcher"]}, "vouched for no .*unit"),
        ({"email": "guest@north.example"}, "vouched for no email"),
        ({"_claim_names": {"groups": "src1"}}, "too many groups"),
    ]:
        provider.claims = {"sub": "u-2", **claims}
        assert_refused(served, ForbiddenError, complaint)
    refusals = served.north.read_audit(action="refused").events
    assert [event.details["attempted"] for event in refusals] == ["sign-in"] * 4


def test_a_rotated_signing_key_works_at_once_and_the_old_one_stops(served, provider):
    sign_in(served)
    old, provider.key = provider.key, new_signing_key()
    assert sign_in(served).person == NAMED
    provider.sign = lambda claims: jwt.encode({"alg": "ES256", "kid": old.kid}, claims, old)
    with pytest.raises(AuthenticationError, match="signature"):
        sign_in(served)


def test_a_provider_that_is_down_stops_only_new_sign_ins(served, provider):
    provider.outage = 503, "maintenance"
    assert_refused(served, UnavailableError, "answered 503")
    provider.outage = None
    person = served.client(sign_in(served).key)
    started = served.admin.start_sign_in("north")
    reply = open_in_browser(started.address)
    for outage in [(200, "<html>"), (200, []), (200, "x" * 2**21), (302, provider.issuer)]:
        provider.outage = outage
        with pytest.raises(UnavailableError, match="north cannot be used now"):
            served.admin.finish_sign_in(started.secret, reply)
    provider.outage = None
    assert served.admin.finish_sign_in(started.secret, reply).person == NAMED
    provider.stop()
    with pytest.raises(UnavailableError, match="did not answer"):
        served.admin.start_sign_in("south")
    assert person.ready().status == "ready"
    person.sign_out()


def test_a_provider_that_hangs_takes_no_thread_from_other_requests(served, provider):
    released, answer = threading.Event(), provider.answer
    provider.answer = lambda *request: released.wait(30) and answer(*request)
    with ThreadPoolExecutor(45) as threads:
        waiting = [threads.submit(served.admin.start_sign_in, "north") for _ in range(45)]
        wait_for(lambda: len(provider.asked) >= 4)
        assert served.north.whoami().site == "north"
        assert len(provider.asked) == 4
        released.set()
    assert all(started.result().address for started in waiting)


def test_a_provider_cannot_aim_the_service_at_another_host(start_service, provider, tmp_path):
    with running_provider() as other:
        other.key = provider.key
        strict = started_with(start_service, provider, f"sqlite:///{tmp_path}/a")
        for provider.description, complaint in [
            ({"jwks_uri": f"{other.issuer}/keys"}, "not in other_hosts"),
            ({"token_endpoint": f"{other.issuer}/token"}, "not in other_hosts"),
            ({"authorization_endpoint": "javascript:alert(1)"}, "without https"),
            ({"issuer": other.issuer}, "issuer must be exactly"),
        ]:
            assert_refused(strict, UnavailableError, complaint)
        assert other.asked == []

        provider.description = {"jwks_uri": f"{other.issuer}/keys"}
        provider.description["token_endpoint_auth_methods_supported"] = ["client_secret_post"]
        allowing = f'other_hosts = ["{urlsplit(other.issuer).netloc}"]'
        assert sign_in(started_with(start_service, provider, f"sqlite:///{tmp_path}/b", allowing))


def test_the_browser_goes_only_to_the_service_or_to_its_own_machine(served):
    def onward(state):
        path = f"/v1/sign-in/north/callback?state={state}&code=x"
        return served.http("GET", path, None, {"Host": "evil.example"}).headers["location"]

    assert onward("8123.x").startswith("http://127.0.0.1:8123/?")
    for state in "0.x", "80@evil.example.x", "//evil.example":
        assert onward(state).startswith(f"{served.url}/#signed-in?")
    assert served.http("POST", "/v1/sign-in/finish", None, content=bytes(30_000)).status_code == 413


def test_a_person_has_at_most_ten_keys_and_none_is_the_last_admin_key(served, provider):
    provider.claims["realm"] = {"roles": ["operator"]}
    issued = [sign_in(served) for _ in range(12)]
    live = [key.id for key in served.north.list_keys("north") if key.person and not key.revoked]
    assert live == [key.id for key in issued[2:]]
    with pytest.raises(nethash.ConflictError, match="last admin key"):
        served.admin.revoke_key("local", 1)


def test_an_invitation_outlasts_a_sign_out_but_not_a_revocation(served, provider):
    provider.claims["realm"] = {"roles": ["operator"]}
    keys = sign_in(served), sign_in(served)
    kept, lost = (served.client(key.key).invite("c", f"s{key.id}").token for key in keys)
    served.client(keys[0].key).sign_out()
    served.admin.revoke_key("north", keys[1].id)
    assert served.admin.join(kept).collection == "c"
    with pytest.raises(AuthenticationError, match="taken back"):
        served.admin.join(lost)


def test_revoking_a_key_that_has_signed_out_still_cancels_its_invitation(served, provider):
    provider.claims["realm"] = {"roles": ["operator"]}
    key = sign_in(served)
    token = served.client(key.key).invite("c", "east").token
    served.client(key.key).sign_out()
    assert "cancelled 1 unused invitation" in served.admin.revoke_key("north", key.id).notice
    with pytest.raises(AuthenticationError, match="taken back"):
        served.admin.join(token)


def test_keys_that_expire_soon_or_lie_unused_are_named(served, cli):
    soon, idle, fine = (served.admin.create_key("south", "reader") for _ in range(3))
    set_key(served, soon, expires=timedelta(days=3, hours=1))
    set_key(served, idle, created=timedelta(days=-400), last_used=timedelta(days=-120))
    set_key(
        served,
        fine,
        created=timedelta(days=-400),
        last_used=timedelta(days=-89),
        expires=timedelta(days=15),
    )
    assert cli("keys", "list", "--url", served.url, "--key", ADMIN_KEY).err.splitlines() == [
        f"note: Key {soon.id} of south: expires in 3 days.",
        f"note: Key {idle.id} of south: unused for 120 days.",
    ]
    assert "expires in 3 days" in cli("whoami", "--url", served.url, "--key", soon.key).err


def test_without_a_provider_there_is_no_sign_in(start_service, tmp_path, cli):
    service = start_service(f"sqlite:///{tmp_path}/db")
    assert service.admin.list_providers() == []
    assert "has no sign-in" in cli("login", "--url", service.url, status=1).err
    assert "has no sign-in" in cli("login", "north", "--url", service.url, status=1).err


GOOD_FILE = 'url = "https://hashes.example"\n' + settings_for("https://login.example")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_the_file_reads_as_windows_saves_it(tmp_path, encoding):
    (tmp_path / "file").write_text(GOOD_FILE, encoding, newline="\r\n")
    assert read_sign_in_file(tmp_path / "file").provider("north").issuer == "https://login.example"


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("https://login", "http://login", "providers.north.issuer: give an https"),
        ("https://hashes", "hashes", "url: give an https"),
        ("client_id", "clientid", "client_id: required"),
        ("contributor =", "writer =", "'admin', 'contributor' or 'reader'"),
        ('{ groups = ["imaging", "physics"] }', "{}", "at least 1"),
        ('site = "north"', "site = north", "line 4"),
    ],
)
def test_a_faulty_file_stops_the_start(cli, tmp_path, monkeypatch, old, new, complaint):
    (tmp_path / "file").write_text(GOOD_FILE.replace(old, new))
    monkeypatch.setenv("NETHASH_SIGN_IN_FILE", str(tmp_path / "file"))
    said = cli("serve", "--port", "0", status=1).err
    assert complaint in said
    assert SECRET not in said


def test_the_manuals_example_is_a_valid_file(tmp_path):
    (tmp_path / "file").write_text(dict(blocks("docs/sign-in.md"))["toml"])
    north = read_sign_in_file(tmp_path / "file").provider("north")
    assert north.role_of({"groups": ["students"], "department": "neurology"}) == "reader"


def test_a_site_learns_which_of_its_people_read_its_own_records(served):
    entry = served.north.add_entries("c", entries("n", [0])).entries[0].id
    for reader in served.north, served.client(sign_in(served).key):
        reader.get_entry("c", entry)
    (event,) = served.north.read_audit(action="read").events
    assert (event.person, event.details["ids"]) == (NAMED, [[entry, entry]])


GUID = "93e8f556-8661-4955-87b6-890bc043c30f"
RECIPES = f"""
[providers.north]
site = "north"
issuer = "ISSUER"
discovery = "ISSUER/.well-known/openid-configuration?appid=nethash"
client_id = "nethash"
client_secret = "{SECRET}"
trust_email = true
[providers.north.roles]
contributor = {{ groups = ["imaging", "{GUID.upper()}"] }}
reader = {{ email = "Kim@north.example" }}
"""


def test_what_keycloak_entra_and_okta_send_gives_a_role(start_service, provider, tmp_path):
    served = start_service(
        f"sqlite:///{tmp_path}/db", providers=RECIPES.replace("ISSUER", provider.issuer)
    )
    served.admin.create_site("north", "office@north.example")
    served.admin.start_sign_in("north")
    assert provider.last_query == {"appid": "nethash"}
    for claims, userinfo, role in [
        ({"groups": ["/imaging"], "azp": "nethash", "acr": "1"}, None, "contributor"),
        ({"groups": ["/alumni/imaging"]}, None, None),
        ({"groups": [GUID], "ver": "2.0", "nbf": int(time.time())}, None, "contributor"),
        ({"email": "kim@NORTH.example", "amr": "pwd"}, None, "reader"),
        ({"email": "kim@north.example", "email_verified": "true"}, None, "reader"),
        ({"email": "kim@north.example", "email_verified": "false"}, None, None),
        ({"email": "\u212aim@north.example"}, None, None),
        ({"amr": ["pwd"]}, {"sub": "u", "groups": ["Everyone", "imaging"]}, "contributor"),
        ({}, {"sub": "another", "groups": ["imaging"]}, None),
    ]:
        provider.claims, provider.userinfo = {"sub": "u", **claims}, userinfo
        served.app.state.sign_in._clients["north"]._discovery = None
        if role:
            assert sign_in(served).role == role
        else:
            with pytest.raises((ForbiddenError, AuthenticationError)):
                sign_in(served)


def test_the_log_says_why_a_sign_in_failed(served, provider, monkeypatch):
    logged = {}
    monkeypatch.setattr(
        observability.log, "warning", lambda event, extra: logged.update(extra["fields"])
    )
    provider.claims = {"sub": "u", "groups": ["radiology"]}
    assert_refused(served, ForbiddenError, "no role")
    assert (logged["values"]["groups"], "nonce" in logged["claims"]) == (["radiology"], True)
    provider.claims["iat"] = int(time.time()) + 600
    assert_refused(served, AuthenticationError, "clock")
    assert 500 < logged["its_clock_is_ahead_seconds"] <= 600
    provider.refusal = {"error": "invalid_client", "error_description": "The secret has expired."}
    assert_refused(served, nethash.NethashError, "invalid_client")
    assert logged["error_description"] == "The secret has expired."
    served.http(
        "GET", "/v1/sign-in/north/callback?error=access_denied&error_description=Unassigned"
    )
    assert logged["error_description"] == "Unassigned"


def test_a_fresh_sign_in_is_fresh_and_a_promised_issuer_is_there(served, provider):
    provider.description = {"authorization_response_iss_parameter_supported": True}
    assert_refused(served, AuthenticationError, "issuer", alter=lambda r: r.partition("&iss=")[0])
    provider.claims["auth_time"] = int(time.time()) - 600
    assert_refused(served, AuthenticationError, "did not ask you again", fresh=True)
    assert sign_in(served).role == "contributor"
    provider.claims["auth_time"] = int(time.time())
    assert sign_in(served, fresh=True).role == "contributor"
    assert "prompt=login&max_age=0" in served.admin.start_sign_in("north", fresh=True).address


def test_proxy_settings_are_read_as_the_client_reads_them(served, provider, monkeypatch):
    monkeypatch.setenv("HTTP_PROXY", f"{provider.issuer}/no-proxy")
    monkeypatch.setattr("nethash.client.connection.is_loopback", lambda host: False)
    monkeypatch.setenv("no_proxy", "[::1], 127.0.0.0/8")
    assert sign_in(served).role == "contributor"
