"""Chooses the proxy for one address. httpx would fail on variables that do not even apply to it."""

import importlib.util
import ipaddress
import os
from dataclasses import dataclass
from urllib.request import getproxies

import httpx

from nethash.errors import InputError


@dataclass(frozen=True)
class Proxy:
    url: httpx.URL
    variable: str

    def __str__(self) -> str:
        return f"the proxy {self.url.netloc.decode()} ({self.variable})"  # never its password


def proxy_for(address: httpx.URL) -> Proxy | None:
    # A proxy would see a key that was meant to stay on this machine.
    if is_loopback(address.host):
        return None
    given = getproxies()
    scheme = address.scheme if given.get(address.scheme) else "all"
    value = given.get(scheme, "").strip()
    exceptions = given.get("no", "").replace(",", " ").split()
    if not value or any(_covers(exception, address) for exception in exceptions):
        return None
    names = f"{scheme}_proxy", f"{scheme.upper()}_PROXY"
    variable = next((name for name in names if os.environ.get(name)), "the system's proxy setting")
    otherwise = f"or add {address.host} to NO_PROXY"
    try:
        url = httpx.URL(value if "://" in value else f"http://{value}")
        is_address = bool(url.host) and 0 <= (url.port or 0) < 2**16
    except (httpx.InvalidURL, ValueError):
        is_address = False
    if not is_address:
        raise InputError(
            f"{variable} is not an address. Write it as http://HOST:PORT, with an IPv6 host in "
            f"brackets and a password percent-encoded, {otherwise}."
        )
    if url.scheme not in ("http", "https", "socks5", "socks5h"):
        raise InputError(
            f"{variable} names a {url.scheme}:// proxy, which nethash cannot use. Give an http://, "
            f"https:// or socks5:// one, {otherwise}."
        )
    if url.scheme.startswith("socks") and not importlib.util.find_spec("socksio"):
        raise InputError(
            f"{variable} names a SOCKS proxy, which needs one more package. Run "
            f"`pip install socksio`, {otherwise}."
        )
    return Proxy(url, variable)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _covers(exception: str, address: httpx.URL) -> bool:
    """Whether an item of NO_PROXY applies. One that cannot be read applies to nothing."""
    scheme, _, host = exception.lower().rpartition("://")
    if scheme not in ("", "all", address.scheme):
        return False
    host = host.rstrip("/")
    if "]:" in host or host.count(":") == 1:
        host, _, port = host.rpartition(":")
        if port != str(address.port or (443 if address.scheme == "https" else 80)):
            return False
    try:
        network = ipaddress.ip_network(host.replace("[", "").replace("]", ""), strict=False)
        return ipaddress.ip_address(address.host) in network
    except ValueError:
        domain = host.removeprefix("*")
        ending = domain if domain.startswith(".") else f".{domain}"
        names = address.host, address.raw_host.decode()
        return host == "*" or any(name == domain or name.endswith(ending) for name in names)
