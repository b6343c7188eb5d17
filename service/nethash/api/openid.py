"""Talks to one OpenID Connect provider. It fetches only from hosts that the operator named."""

import time
from contextlib import suppress
from typing import Any
from urllib.parse import quote, urlsplit

import httpx
from authlib.oauth2.auth import ClientAuth
from authlib.oauth2.rfc6749.parameters import prepare_grant_uri, prepare_token_request
from authlib.oauth2.rfc7636 import create_s256_code_challenge
from authlib.oidc.core import CodeIDToken
from joserfc import jwk, jws, jwt
from joserfc.errors import ClaimError, ExpiredTokenError, JoseError

from nethash.api.observability import log_about, log_refusal
from nethash.catalog.settings import (
    Attempt,
    Claims,
    ProviderSettings,
    is_protected,
)
from nethash.client.connection import handshake_advice, transport_for
from nethash.support.errors import (
    AuthenticationError,
    InputError,
    UnavailableError,
)
from nethash.support.models import Model, loaded_json, validated

# Not "none", and none whose key is the client's secret or could be taken for one.
_ALGORITHMS = [f"{kind}{bits}" for kind in ("RS", "PS", "ES") for bits in (256, 384, 512)]
_CLOCKS_MAY_DIFFER_SECONDS, _PATIENCE_SECONDS, _DISCOVERY_KEPT_SECONDS = 60, 10, 300
_MOST_BYTES = 2**20
_CLAIM_WORDS = {"iss": "issuer", "aud": "audience", "azp": "audience", "sub": "subject"}


class _Discovery(Model):
    issuer: str
    authorization_endpoint: str
    token_endpoint: str
    jwks_uri: str
    userinfo_endpoint: str | None = None
    authorization_response_iss_parameter_supported: bool = False
    token_endpoint_auth_methods_supported: tuple[str, ...] = ("client_secret_basic",)


class OpenIdClient:
    def __init__(self, name: str, settings: ProviderSettings) -> None:
        self._name, self._settings = name, settings
        self._discovery: tuple[float, _Discovery] | None = None

    def address_for(self, attempt: Attempt) -> str:
        address: str = prepare_grant_uri(
            self._discovered().authorization_endpoint,
            self._settings.client_id,
            "code",
            attempt.redirect_uri,
            list(dict.fromkeys(["openid", *self._settings.scopes])),
            attempt.state,
            nonce=attempt.nonce,
            code_challenge=create_s256_code_challenge(attempt.verifier),
            code_challenge_method="S256",
            **({"prompt": "login", "max_age": "0"} if attempt.fresh_since else {}),
        )
        return address

    def claims_for(self, attempt: Attempt, code: str, issuer: str | None) -> Claims:
        """`issuer` is the reply's. An access token's own claims never count."""
        discovery = self._discovered()
        is_promised = discovery.authorization_response_iss_parameter_supported
        if issuer != self._settings.issuer and (issuer is not None or is_promised):
            raise AuthenticationError(
                "The reply's issuer is wrong or missing. Start again.", reason="sign-in-failed"
            )
        # Fetched each time, so a new signing key works at once, and a withdrawn one stops.
        signing_keys = self._fetch("GET", discovery.jwks_uri)
        tokens = self._tokens(discovery, attempt, code)
        claims = self._checked(tokens["id_token"], signing_keys, attempt)
        if self._settings.lacking(claims):
            claims = self._with_userinfo(claims, discovery, tokens.get("access_token"))
        return claims

    def _checked(self, token: str, signing_keys: dict[str, Any], attempt: Attempt) -> Claims:
        given: dict[str, Any] = {}
        try:
            decoded = _verified(token, signing_keys)
            given = decoded.claims
            if isinstance(given.get("amr"), str):
                given["amr"] = [given["amr"]]
            wanted = {"iss": self._settings.issuer, "aud": self._settings.client_id}
            options = {name: {"essential": True, "value": value} for name, value in wanted.items()}
            expected = {"nonce": attempt.nonce, "client_id": self._settings.client_id}
            options["sub"] = {"essential": True}
            claims = CodeIDToken(given, decoded.header, options, expected)
            claims.validate(leeway=_CLOCKS_MAY_DIFFER_SECONDS)
        except (JoseError, ValueError, TypeError) as error:
            raise self._refused(_flaw_in(error), given) from None
        if attempt.fresh_since:
            self._check_freshness(given, attempt.fresh_since)
        return given

    def _check_freshness(self, claims: Claims, since: int) -> None:
        if claims.get("auth_time") is None:  # Entra sends it only as an optional claim
            log_about(self._name, "freshness unchecked", why="the token has no auth_time")
        elif claims["auth_time"] < since - _CLOCKS_MAY_DIFFER_SECONDS:
            raise self._refused("it did not ask you again who you are", claims)

    def _refused(self, flaw: str, claims: Claims) -> AuthenticationError:
        issued = claims.get("iat")
        ahead = issued - time.time() if isinstance(issued, int) and abs(issued) < 2**53 else 0
        is_off = abs(ahead) > _CLOCKS_MAY_DIFFER_SECONDS
        clock = {"its_clock_is_ahead_seconds": round(ahead)} if is_off else {}
        log_about(self._name, "token refused", why=flaw, **clock)
        return AuthenticationError(
            f"The provider's token was refused: {flaw}. Sign in again, and tell the service's "
            "operator if this goes on.",
            reason="sign-in-failed",
        )

    def _with_userinfo(self, claims: Claims, discovery: _Discovery, token: Any) -> Claims:
        """Okta leaves claims out of an ID token that comes with an access token."""
        address = discovery.userinfo_endpoint
        if not (address and token and is_protected(address) and self._may_fetch(address)):
            return claims
        try:
            more = self._fetch("GET", address, headers={"Authorization": f"Bearer {token}"})
        except UnavailableError:
            return claims  # it is logged, and the token's own claims may give a role
        if more.get("sub") != claims["sub"]:
            raise self._refused("its user information is another person's", {})
        if more.get("email") != claims.get("email", more.get("email")):
            more.pop("email_verified", None)  # which is about the other address
        return more | dict(claims)

    def _may_fetch(self, address: str) -> bool:
        allowed = urlsplit(self._settings.issuer).netloc, *self._settings.other_hosts
        return urlsplit(address).netloc in allowed

    def _tokens(self, discovery: _Discovery, attempt: Attempt, code: str) -> dict[str, Any]:
        body = prepare_token_request(
            "authorization_code",
            redirect_uri=attempt.redirect_uri,
            code=code,
            code_verifier=attempt.verifier,
        )
        form = {"Content-Type": "application/x-www-form-urlencoded"}
        address, headers, body = self._credentials(discovery).prepare(
            "POST", discovery.token_endpoint, form, body
        )
        answer = self._fetch("POST", address, headers=headers, content=body)
        if "error" in answer:
            log_refusal(self._name, answer)
        if answer.get("error") == "invalid_grant":
            raise AuthenticationError(
                "This sign-in is too old, or was used already. Start again.",
                reason="sign-in-failed",
            )
        if not isinstance(answer.get("id_token"), str):
            raise self._unusable(
                f"it gave no ID token but {str(answer.get('error'))[:60]!r}, so client_id or "
                "client_secret may be wrong"
            )
        return answer

    def _credentials(self, discovery: _Discovery) -> Any:
        client, secret = self._settings.client_id, self._settings.client_secret
        if not secret:
            return ClientAuth(client, None, "none")
        if "client_secret_basic" not in discovery.token_endpoint_auth_methods_supported:
            return ClientAuth(client, secret.get_secret_value(), "client_secret_post")
        # RFC 6749 has both encoded first, which Authlib leaves out.
        return ClientAuth(quote(client, safe=""), quote(secret.get_secret_value(), safe=""))

    def _discovered(self) -> _Discovery:
        if (kept := self._discovery) and time.monotonic() < kept[0]:
            return kept[1]
        usual = f"{self._settings.issuer.rstrip('/')}/.well-known/openid-configuration"
        document = self._fetch("GET", self._settings.discovery or usual)
        try:
            discovery = validated(_Discovery, document)
            self._check(discovery)
        except ValueError as error:
            raise self._unusable(f"its description is faulty: {str(error).rstrip('.')}") from None
        self._discovery = time.monotonic() + _DISCOVERY_KEPT_SECONDS, discovery
        return discovery

    def _check(self, discovery: _Discovery) -> None:
        """A hospital runs its provider, and must not be able to aim the service elsewhere."""
        if discovery.issuer != self._settings.issuer:
            raise InputError(f"issuer must be exactly {discovery.issuer[:200]!r}")
        fetched = discovery.token_endpoint, discovery.jwks_uri
        if not all(map(is_protected, (*fetched, discovery.authorization_endpoint))):
            raise InputError("it names an address without https")
        for address in fetched:
            if not self._may_fetch(address):
                host = urlsplit(address).netloc[:100]
                raise InputError(f"it names {host!r}, which is not in other_hosts")

    def _fetch(self, method: str, address: str, **request: Any) -> dict[str, Any]:
        """A JSON object. No redirect is followed."""
        deadline, content = time.monotonic() + _PATIENCE_SECONDS, b""
        try:
            transport = transport_for(httpx.URL(address))
            with (
                httpx.Client(transport=transport, timeout=_PATIENCE_SECONDS) as http,
                http.stream(method, address, **request) as response,
            ):
                is_refusal_of_code = method == "POST" and response.status_code in (400, 401)
                if not (response.is_success or is_refusal_of_code):
                    raise self._unusable(f"it answered {response.status_code}")
                for piece in response.iter_bytes():
                    content += piece
                    if len(content) > _MOST_BYTES or time.monotonic() > deadline:
                        raise self._unusable("its answer is too long or too slow")
        except (httpx.HTTPError, httpx.InvalidURL, InputError, UnicodeError) as error:
            cause = handshake_advice(error, self._name) or str(error) or type(error).__name__
            raise self._unusable(f"it did not answer ({cause.rstrip('.')})") from None
        with suppress(InputError):
            if isinstance(document := loaded_json(content), dict):
                return document
        raise self._unusable("its answer is not a JSON object")

    def _unusable(self, reason: str) -> UnavailableError:
        log_about(self._name, "provider unusable", why=reason)
        return UnavailableError(
            f"The provider {self._name} cannot be used now: {reason}. Try again shortly, and tell "
            "the service's operator if this goes on. Keys work as usual.",
            10,
            reason="provider-down",
        )


def _verified(token: str, signing_keys: dict[str, Any]) -> jwt.Token:
    """Tries each key, since a token need not name its own, and a set may hold unknown kinds."""
    registry = jws.JWSRegistry(algorithms=_ALGORITHMS, strict_check_header=False)
    registry.max_header_length = _MOST_BYTES  # some providers put a certificate there
    for key in signing_keys.get("keys", ()):
        with suppress(JoseError, ValueError, TypeError, KeyError):
            return jwt.decode(token, jwk.import_key(key), registry=registry)
    raise ValueError


def _flaw_in(error: Exception) -> str:
    if isinstance(error, ExpiredTokenError):
        return "it has expired, or a clock is wrong"
    if isinstance(error, ClaimError) and error.claim in ("iat", "nbf"):
        return f"its {error.claim} is missing or in the future, so a clock may be wrong"
    if isinstance(error, ClaimError):
        return f"its {_CLAIM_WORDS.get(error.claim, error.claim)} is wrong"
    return "its signature is wrong"
