"""Signing in and out in Chromium, at a provider that this project did not write."""

import re
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from functools import partial
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

import nethash
from nethash.support import home
from tests.support.networks import entries
from tests.support.pages import assert_accessible_and_whole, go, section, settled
from tests.support.provider import settings_for
from tests.support.servers import (
    ADMIN_KEY,
    SERVE,
    copy_of_database,
    load_demo,
    reserved_port,
    self_signed,
)
from tests.support.subjects import subjects

NAME = "<b>Test Person</b>"


@pytest.fixture
def issuer(monkeypatch):
    monkeypatch.setenv("AUTHLIB_INSECURE_TRANSPORT", "1")
    with warnings.catch_warnings(action="ignore"):  # it uses parts that Authlib has deprecated
        from oidc_provider_mock import User, run_server_in_thread

        warnings.simplefilter("ignore")
        known = User(sub="member", claims={"name": NAME, "groups": ["imaging"]})
        with run_server_in_thread(require_nonce=True, user_claims=[known]) as server:
            yield f"http://localhost:{server.server_port}"


@pytest.fixture
def service(start_service, tmp_path, issuer):
    database = copy_of_database(tmp_path / "db", load_demo)
    return start_service(database, providers=settings_for(issuer, "demo-north"))


@pytest.fixture
def tab(browser):
    with browser.new_context(ignore_https_errors=True) as context:
        # The provider's page asks another host for its styles.
        context.route(
            lambda url: urlsplit(url).hostname not in ("localhost", "127.0.0.1"),
            lambda route: route.abort(),
        )
        yield context.new_page()


def as_person(tab, subject):
    tab.get_by_placeholder("sub").fill(subject)
    tab.get_by_role("button", name="Authorize").click()


def test_sign_in_and_out(service, tab):
    tab.goto(f"{service.url}/#/quality?collection=demo")
    tab.get_by_label("Key").fill(f"nethash join nhi_abc@{service.url}")
    tab.keyboard.press("Enter")
    expect(tab.get_by_role("alert")).to_contain_text("an invitation, not a key")
    assert_accessible_and_whole(settled(tab))
    start = tab.get_by_role("button", name="Sign in with Demo-North Hospital")
    start.click()
    as_person(tab, "member")
    expect(tab.locator(".account")).to_contain_text(f"{NAME} (member), demo-north (contributor)")
    assert tab.url == f"{service.url}/#/quality?collection=demo"
    go(settled(tab), "Admin")
    for card in "Audit log", "Keys of demo-north":
        expect(section(tab, card)).to_contain_text(NAME)
    assert_accessible_and_whole(tab)

    key = tab.evaluate("sessionStorage.getItem('nethash-key')")
    tab.get_by_role("button", name="Sign out").click()
    expect(start).to_be_visible()
    with pytest.raises(nethash.AuthenticationError, match="has ended"):
        service.client(key).whoami()

    start.click()
    expect(tab).to_have_url(re.compile("prompt=login"))
    as_person(tab, "stranger")
    expect(tab.get_by_role("alert")).to_contain_text("no role at demo-north")
    start.click()
    tab.get_by_role("button", name="Deny").click()
    expect(tab.get_by_role("alert")).to_contain_text("access_denied")


def test_somebody_elses_link_signs_nobody_in(service, tab):
    tab.goto(service.admin.start_sign_in("demo-north").address)
    as_person(tab, "member")
    expect(tab.get_by_role("alert")).to_contain_text("not started in this tab")
    assert "sign-in" not in [key.label for key in service.admin.list_keys("demo-north")]


@pytest.mark.parametrize("is_pasted", [False, True])
def test_login_from_a_terminal(service, tab, cli, is_pasted, monkeypatch):
    for name in "BROWSER", "DISPLAY", "WAYLAND_DISPLAY":
        monkeypatch.delenv(name, raising=False)
    home.remember_key(service.url, "local", ADMIN_KEY)
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-m", "nethash", "login"], text=True, **pipes) as login:
        tab.goto(next(line.strip() for line in login.stderr if "http" in line))
        if is_pasted:  # as from a browser that cannot reach the terminal's machine
            callback = tab.request.post(tab.url, form={"sub": "member"}, max_redirects=0)
            ended_at = tab.request.get(callback.headers["location"], max_redirects=0)
            print(ended_at.headers["location"], file=login.stdin, flush=True)
        else:
            as_person(tab, "member")
            expect(tab.locator("body")).to_contain_text("You can close this page")
        assert login.wait(30) == 0
        assert "signed in as contributor of demo-north" in login.stdout.read()

    assert NAME in cli("whoami").out
    key = home.local_key(service.url)
    assert home.sign_in_file(service.url).stat().st_mode & 0o777 == 0o600
    cli("logout")
    assert "has ended" in cli("whoami", "--key", key, status=1).err
    assert cli("whoami").out.startswith("admin of local")
    assert "Nobody is signed in" in cli("logout", status=1).err


def test_an_admin_sees_every_key_that_needs_attention(served, page):
    soon = datetime.now(UTC) + timedelta(days=2, hours=1)
    for site in "local", "demo-south":
        key = served.admin.create_key(site, "reader", expires=soon)
    keys = section(go(page, "Admin"), "Keys of local")
    expect(keys.locator(".badge")).to_have_text("expires in 2 days")
    expect(keys).to_contain_text(f"Key {key.id} of demo-south: expires in 2 days.")


def test_a_shared_link_leads_through_sign_in_over_https(start_process, tmp_path, issuer, tab):
    port = reserved_port()
    file, (certificate, key) = tmp_path / "sign-in.toml", self_signed(tmp_path)
    file.write_text(f'url = "https://127.0.0.1:{port}"\n{settings_for(issuer, "demo-north")}')
    server = start_process(
        *("--port", port, "--tls-certificate", certificate, "--tls-key", key),
        *("--database", copy_of_database(tmp_path / "db", load_demo)),
        environment={"NETHASH_SIGN_IN_FILE": str(file)},
    )
    tab.goto(f"{server.url}/#key={ADMIN_KEY}")
    go(settled(tab), "Trend").locator('[data-feature="Default:Default"]').click()
    link, sentence = settled(tab).url, tab.locator(".sentence").inner_text()
    tab.get_by_role("button", name="Sign out").click()
    expect(tab.get_by_role("heading", name="Sign in")).to_be_visible()

    tab.goto(link)
    tab.get_by_role("button", name="Sign in with Demo-North Hospital").click()
    as_person(tab, "member")
    expect(tab.locator("#detail h2")).to_have_text("Within Default (absolute)")
    assert (tab.url, tab.locator(".sentence").inner_text()) == (link, sentence)


@pytest.mark.slow
def test_a_shared_address_outlasts_a_key_and_logs_its_reader_on_postgresql(
    start_service, postgres, issuer, tab
):
    server = start_service(postgres.new_database(migrated=True), providers=settings_for(issuer))
    server.admin.create_collection("c")
    north, south = server.join("north", "c", "counts"), server.join("south", "c", "records")
    north.add_entries("c", subjects("n", range(12)))
    south.add_entries("c", subjects("s", range(12, 32)))
    sentence, note = tab.locator(".sentence"), tab.get_by_text("hidden entries are included")

    def sign_in():
        tab.get_by_role("button", name="Sign in with North Hospital").click()
        as_person(tab, "member")

    tab.goto(f"{server.url}/#key={south.key}")
    expect(go(settled(tab), "Trend").locator(".sentence")).to_contain_text("20")
    link, sent = tab.url, sentence.inner_text()
    expect(note).to_have_count(0)
    go(tab, "Studies")
    (key,) = server.admin.list_keys("south")
    server.admin.revoke_key("south", key.id)

    tab.goto(link)  # in a tab that has a page open, and whose key has ended
    expect(tab.get_by_role("alert")).to_contain_text("revoked")
    sign_in()
    expect(sentence).to_contain_text("32")
    expect(note).to_be_visible()
    assert (settled(tab).url, sentence.inner_text() == sent) == (link, False)
    asked = north.read_audit(action="trend").events
    assert (asked[0].site, asked[0].person) == ("north", f"{NAME} (member)")


@pytest.mark.slow
def test_a_revocation_signs_out_at_every_worker_on_postgresql(start_process, postgres, tab):
    server = start_process(
        "--database",
        postgres.new_database(migrated=True),
        "--workers",
        2,
        command=SERVE,
    )
    server.admin.create_collection("c")
    server.join("north", "c", "records").add_entries("c", entries("secret", range(3)))
    key = server.admin.create_key("north", "reader")
    tab.goto(f"{server.url}/#key={key.key}")
    expect(tab.get_by_role("link", name="secret0")).to_be_visible()

    def statuses():
        """Each request has a connection of its own, so that either worker may take it."""
        asking = partial(server.http, "GET", "/v1/me", key.key, {"Connection": "close"})
        with ThreadPoolExecutor(8) as pool:
            return {response.status_code for response in pool.map(lambda _: asking(), range(40))}

    assert statuses() == {200}
    server.admin.revoke_key("north", key.id)
    assert statuses() == {401}
    tab.get_by_role("link", name="secret0").click()
    expect(tab.get_by_role("alert")).to_contain_text("revoked")
    assert "secret" not in tab.content()
