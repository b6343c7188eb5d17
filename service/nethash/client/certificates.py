"""Which authorities the client trusts, and what to do when a handshake fails."""

import os
import ssl
from pathlib import Path

import httpx

from nethash.errors import InputError

# OpenSSL's X509_V_ERR codes.
_NOT_YET_VALID, _EXPIRED = 9, 10
_UNKNOWN_AUTHORITY = {2, 18, 19, 20, 21}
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


def handshake_advice(fault: BaseException | None, peer: str) -> str | None:
    """The cause and the remedy, if TLS failed in a way that trying again will not mend."""
    while fault and not isinstance(fault, ssl.SSLError):
        fault = fault.__cause__ or fault.__context__
    if isinstance(fault, ssl.SSLCertVerificationError):
        return f"The certificate of {peer} {_flaw(fault)}"
    if not isinstance(fault, ssl.SSLError) or fault.errno != ssl.SSL_ERROR_SSL:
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
    if fault.verify_code in (_EXPIRED, _NOT_YET_VALID):
        state = "has expired" if fault.verify_code == _EXPIRED else "is not valid yet"
        return f"{state}. Check this machine's clock, then ask the administrator to renew it."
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
