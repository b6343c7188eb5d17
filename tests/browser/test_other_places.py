"""The API from another origin, and its reference behind a path prefix."""

import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import expect

from nethash import InputError
from nethash.catalog.settings import Settings
from tests.support.servers import ADMIN_KEY

_CALL = """async ([url, key]) => {
  const headers = { Authorization: `Bearer ${key}`, "Content-Type": "application/json" };
  try {
    const answer = await fetch(url, { method: "POST", headers, body: "{}" });
    return [answer.status, answer.headers.get("X-Request-ID").length];
  } catch { return "blocked"; }
}"""


@contextmanager
def website(answer):
    """`answer` gives the type and the content for a path."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            kind, content = answer(self.path)
            self.send_response(200)
            self.send_header("Content-Type", kind)
            self.end_headers()
            self.wfile.write(content)

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def test_only_a_listed_origin_can_call_the_api(browser, start_service, tmp_path):
    with website(lambda path: ("text/html", b"<p>A board")) as origin, browser.new_page() as page:
        page.goto(origin)
        for setting, expected in [
            ("", "blocked"),
            ("https://board.example", "blocked"),
            (f"https://board.example, {origin}/", [422, 16]),
        ]:
            service = start_service(f"sqlite:///{tmp_path}/db", cors_origins=setting)
            assert page.evaluate(_CALL, [f"{service.url}/v1/compare", ADMIN_KEY]) == expected


def test_origins_are_checked_and_written_as_a_browser_does(monkeypatch):
    given = "HTTPS://Board.example:443/,http://a:80,http://a:443"
    expected = ["https://board.example", "http://a", "http://a:443"]
    assert Settings(cors_origins=given).origins() == expected
    monkeypatch.setenv("NETHASH_CORS_ORIGINS", "board.example")
    with pytest.raises(InputError, match="give origins such as"):
        Settings.from_environment()


def test_the_reference_keeps_to_its_path_prefix(browser, start_service, tmp_path):
    service, asked = start_service(f"sqlite:///{tmp_path}/db"), []

    def proxy(path):
        asked.append(path)
        response = service.http("GET", path.removeprefix("/tools/nethash"))
        return response.headers["content-type"], response.content

    with website(proxy) as origin, browser.new_page() as page:
        page.goto(f"{origin}/tools/nethash/docs")
        page.get_by_text("/v1/me", exact=True).click()
        page.get_by_role("button", name="Try it out").click()
        page.get_by_role("button", name="Execute").click()
        expect(page.locator(".live-responses-table")).to_contain_text("max_batch")
    assert "/tools/nethash/v1/me" in asked
    assert all(path.startswith("/tools/nethash/") for path in asked)
