"""The proxy and the trusted authorities for one address, and what to do if a handshake fails.

httpx alone would fail on proxy variables that do not concern that address.
"""

import importlib.util
import ipaddress
import os
import ssl
from dataclasses import dataclass
from email.utils import mktime_tz, parsedate_tz
from pathlib import Path
from urllib.request import getproxies

import httpx

from nethash.support.errors import InputError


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


def transport_for(address: httpx.URL) -> httpx.HTTPTransport:
    return httpx.HTTPTransport(verify=trust_for(address), proxy=way_through(proxy_for(address)))


def way_through(proxy: Proxy | None) -> httpx.Proxy | None:
    if proxy is None:
        return None
    is_secure = proxy.url.scheme == "https"
    return httpx.Proxy(proxy.url, ssl_context=trust_for(proxy.url) if is_secure else None)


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


# OpenSSL's X509_V_ERR codes.
OUT_OF_DATE = {9: "is not valid yet", 10: "has expired"}
_UNKNOWN_AUTHORITY = {2, 18, 19, 20, 21}
_FAULTY_AUTHORITY = {32, 79, 86, 89, 92}
_WRONG_NAME = {62, 64}
_NOT_TLS = {"WRONG_VERSION_NUMBER", "UNKNOWN_PROTOCOL", "RECORD_LAYER_FAILURE"}


def trust_for(address: httpx.URL) -> ssl.SSLContext:
    if address.scheme != "https":  # it is never used, and loading authorities is slow
        return ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    file, folders = os.environ.get("SSL_CERT_FILE"), os.environ.get("SSL_CERT_DIR")
    if not (file or folders):
        context = httpx.create_ssl_context(trust_env=False)  # certifi's
        context.load_default_certs()
        return context
    if folders and not file and not any(Path(f).is_dir() for f in folders.split(os.pathsep)):
        raise InputError(
            f"SSL_CERT_DIR is {folders}, which is not a folder. Point it at a folder of "
            "certificates prepared by `openssl rehash`, or unset it."
        )
    try:
        return ssl.create_default_context(cafile=file or None, capath=folders or None)
    except OSError as error:
        reason = "not PEM certificates" if isinstance(error, ssl.SSLError) else error.strerror
        raise InputError(
            f"SSL_CERT_FILE is {file}, which cannot be used ({reason}). Point it at a PEM file of "
            "the authorities to trust, or unset it."
        ) from None


def tls_fault_behind(error: BaseException | None) -> ssl.SSLError | None:
    while error is not None and not isinstance(error, ssl.SSLError):
        error = error.__cause__ or error.__context__
    return error


def handshake_advice(error: BaseException | None, peer: str) -> str | None:
    """The cause and the remedy, if TLS failed in a way that trying again will not mend."""
    fault = tls_fault_behind(error)
    if isinstance(fault, ssl.SSLCertVerificationError):
        return f"The certificate of {peer} {_flaw(fault)}"
    if not fault or fault.errno != ssl.SSL_ERROR_SSL:
        return None
    if fault.reason in _NOT_TLS:
        return f"The port of {peer} does not speak TLS. Check the port, or use http:// for it."
    if fault.reason and "EOF" in fault.reason:  # a dropped connection
        return None
    return (
        f"TLS failed with {peer} ({fault.reason}). Ask its administrator whether it offers TLS 1.2 "
        "or later, and needs no client certificate."
    )


def _flaw(fault: ssl.SSLCertVerificationError) -> str:
    if fault.verify_code in _WRONG_NAME:
        return "is for another host name. Use the name that it was issued for, or have it reissued."
    if state := OUT_OF_DATE.get(fault.verify_code):
        return f"{state}. Check this machine's clock, then ask the administrator to renew it."
    if fault.verify_code in _FAULTY_AUTHORITY:
        return (
            f"is from an authority whose own certificate is at fault ({fault.verify_message}). "
            "From Python 3.13, that needs a critical CA:true, the key usage keyCertSign and a "
            "subject key identifier. Have it reissued with the same name and key, and trust that "
            "one. The server's certificate can stay."
        )
    if fault.verify_code not in _UNKNOWN_AUTHORITY:
        return f"was refused ({fault.verify_message}). Ask the administrator to reissue it."
    given = " or ".join(name for name in ("SSL_CERT_FILE", "SSL_CERT_DIR") if os.environ.get(name))
    remedy = (
        f"Only those in {given} are trusted: add it there"
        if given
        else "Add it to the system's trust store, or set SSL_CERT_FILE to its PEM file"
    )
    return (
        f"is from an authority that is not trusted ({fault.verify_message}). {remedy}. The server "
        "must also send any intermediate certificates."
    )


def time_in(response: httpx.Response, header: str) -> int | None:
    """A header's date, in seconds since 1970."""
    try:
        date = parsedate_tz(response.headers.get(header, ""))
        return mktime_tz(date) if date else None
    except (ValueError, OverflowError):
        return None
