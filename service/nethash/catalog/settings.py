"""The server's settings, from NETHASH_ and each name, and the operator's file of providers."""

import dataclasses
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PositiveInt,
    SecretStr,
    ValidationError,
    field_validator,
)
from pydantic_settings import BaseSettings, SettingsConfigDict

from nethash.hashing.entry import Line
from nethash.messages.filters import Name
from nethash.networks.options import SizeLimits
from nethash.support.choices import Role
from nethash.support.compiled import thread_count
from nethash.support.errors import ForbiddenError, InputError, LimitError, NotFoundError
from nethash.support.home import made_home
from nethash.support.models import InputModel, bad_fields, validated
from nethash.support.words import listed

_HIGHEST_FIRST: tuple[Role, ...] = ("admin", "contributor", "reader")
_GUID = re.compile(r"[0-9a-fA-F]{8}(-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}")
Claims = Mapping[str, Any]


@dataclass(frozen=True)
class Attempt:
    """What ties one sign-in's answer to its question."""

    redirect_uri: str
    state: str
    nonce: str
    verifier: str
    fresh_since: int | None
    """When it was started, if the person must prove anew who they are."""


def is_on_this_machine(address: str) -> bool:
    return urlsplit(address).hostname in ("localhost", "127.0.0.1", "::1")


def is_protected(address: str) -> bool:
    scheme = urlsplit(address).scheme
    return scheme == "https" or (scheme == "http" and is_on_this_machine(address))


def _checked_address(address: str) -> str:
    parts = urlsplit(address)
    if not (is_protected(address) and parts.hostname) or parts.query or parts.fragment:
        raise ValueError("give an https:// address with no ? or #")
    return address


def _checked_with_query(address: str) -> str:
    _checked_address(address.partition("?")[0])
    return address


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


_Address = Annotated[str, AfterValidator(_checked_address)]
_Values = Annotated[list[str], BeforeValidator(_as_list), Field(min_length=1)]
_Rule = Annotated[dict[str, _Values], Field(min_length=1)]


class ProviderSettings(InputModel):
    site: Name
    title: Line | None = None
    issuer: _Address
    discovery: Annotated[str, AfterValidator(_checked_with_query)] | None = None
    """The address of its description, if that is not the usual one."""
    client_id: Line
    client_secret: SecretStr | None = None
    scopes: _Values = Field(default_factory=lambda: ["profile", "email"])
    other_hosts: _Values = Field(default_factory=list)
    """Besides the issuer's, from which the service may fetch tokens and signing keys."""
    trust_email: bool = False
    """Whether its people cannot choose their own address, though it does not say so."""
    hours: float = Field(default=8, gt=0, le=24)
    roles: dict[Role, Annotated[list[_Rule], BeforeValidator(_as_list)]] = Field(min_length=1)
    """A person has a role if all the claims of one of its rules hold."""

    @property
    def claims_in_rules(self) -> list[str]:
        return sorted({name for rules in self.roles.values() for rule in rules for name in rule})

    def role_of(self, claims: Claims) -> Role:
        for role in _HIGHEST_FIRST:
            if any(self._holds(rule, claims) for rule in self.roles.get(role, ())):
                return role
        raise ForbiddenError(
            f"You signed in, but your account has no role at {self.site}. {self._remedy(claims)}",
            reason="role-too-low",
        )

    def lacking(self, claims: Claims) -> list[str]:
        return [name for name in self.claims_in_rules if not self.values(claims, name)]

    def values(self, claims: Claims, name: str) -> set[str]:
        """A dot reaches into an object, unless the claim's own name has it."""
        verified = str(claims.get("email_verified", self.trust_email)).lower() == "true"
        if name == "email" and not verified:
            return set()  # anybody can type an address into their profile
        found: Any = claims
        for part in [name] if name in claims else name.split("."):
            found = found.get(part) if isinstance(found, Mapping) else None
        values = {_spelt(name, value) for value in _as_list(found) if isinstance(value, str)}
        # Keycloak writes a group's path, as /imaging.
        return values | {value.removeprefix("/") for value in values if name == "groups"}

    def _holds(self, rule: Mapping[str, list[str]], claims: Claims) -> bool:
        return all(
            {_spelt(name, value) for value in wanted} & self.values(claims, name)
            for name, wanted in rule.items()
        )

    def _remedy(self, claims: Claims) -> str:
        is_cut_short = "hasgroups" in claims or self.values(claims, "_claim_names.groups")
        if "groups" in self.claims_in_rules and is_cut_short:
            return (
                "It is in too many groups for the provider to list. Ask the operator to give "
                "roles by the claim roles, which holds an app's own roles."
            )
        missing = self.lacking(claims)
        hint = f" The provider vouched for no {listed(missing)}." if missing else ""
        return f"Ask your site's IT desk for access to nethash.{hint}"


def _spelt(name: str, value: str) -> str:
    """Only ASCII loses its case, since the Kelvin sign would otherwise pass for a k."""
    has_no_case = name == "email" or _GUID.fullmatch(value)
    return value.encode(errors="replace").lower().decode() if has_no_case else value


class SignInSettings(InputModel):
    url: _Address
    """Where people reach the service. It is never taken from a request's headers."""
    providers: dict[Name, ProviderSettings]

    def provider(self, name: str) -> ProviderSettings:
        if name not in self.providers:
            choices = listed(list(self.providers))
            raise NotFoundError(
                f"There is no provider {name[:64]!r}. Choose from {choices}.", reason="no-provider"
            )
        return self.providers[name]


def read_sign_in_file(path: Path) -> SignInSettings:
    try:
        content = path.read_bytes()
        encoding = "utf-16" if content.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
        return validated(SignInSettings, tomllib.loads(content.decode(encoding)))
    except PermissionError:
        fault = "The service's account may not read it. Make that account its owner."
    except OSError as error:
        fault = f"{error.strerror}."
    except UnicodeDecodeError:
        fault = "Save it as UTF-8."
    except (tomllib.TOMLDecodeError, InputError) as error:
        fault = f"{str(error).rstrip('.')}."
    raise InputError(
        f"Cannot use {path} (NETHASH_SIGN_IN_FILE): {fault} docs/sign-in.md has an example."
    )


_ORIGIN = re.compile(r"https?://([\w.-]+|\[[0-9a-f:]+\])(:[0-9]+)?")
_USUAL_PORT = re.compile(r"(http:.*):80$|(https:.*):443$")


def _split(origins: str) -> list[str]:
    return [origin.rstrip("/") for origin in origins.lower().replace(",", " ").split()]


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="NETHASH_", env_ignore_empty=True)

    home: Path | None = None
    database_url: str | None = Field(default=None, repr=False)
    admin_key: SecretStr | None = None
    cors_origins: str = ""
    sign_in_file: Path | None = None

    # A dense 2,000-region matrix is about 80 MB as text, and 5 million edges about 70 MB.
    max_upload_bytes: PositiveInt = 256 * 2**20
    max_unpacked_bytes: PositiveInt = 512 * 2**20
    max_json_bytes: PositiveInt = 32 * 2**20
    max_atlas_bytes: PositiveInt = 4 * 2**20
    max_nodes: PositiveInt = 5_000_000
    max_edges: PositiveInt = 50_000_000
    max_work: PositiveInt = 50_000_000_000
    max_hash_seconds: PositiveInt = 600
    max_upload_seconds: PositiveInt = 600
    max_batch: PositiveInt = 10_000
    max_queries: PositiveInt = 1_000
    max_page: PositiveInt = 10_000
    max_metadata_bytes: PositiveInt = 16_384
    max_metadata_depth: PositiveInt = 8
    max_answer_bytes: PositiveInt = 64 * 2**20
    max_open_requests: PositiveInt = 256
    requests_per_minute: PositiveInt = 150_000
    max_peer_bytes: PositiveInt = 4 * 2**20
    peer_requests_per_minute: PositiveInt = 600

    # One core stays free for queries.
    hash_workers: PositiveInt = Field(default_factory=lambda: max(1, thread_count() - 1))
    hash_queue: PositiveInt = 32

    @field_validator("cors_origins")
    @classmethod
    def _are_origins(cls, text: str) -> str:
        if not all(_ORIGIN.fullmatch(origin) for origin in _split(text)):
            raise ValueError("give origins such as https://board.example:8443, with commas between")
        return text

    @classmethod
    def from_environment(cls, database_url: str | None = None) -> "Settings":
        try:
            return cls(database_url=database_url) if database_url else cls()
        except ValidationError as error:
            raise InputError(f"A NETHASH_ setting is wrong: {bad_fields(error.errors())}") from None

    def database(self, default_file: str = "nethash.db") -> str:
        return self.database_url or f"sqlite:///{made_home() / default_file}"

    def home_folder(self) -> Path:
        return self.home if self.home and self.home.is_dir() else made_home()

    def sign_in(self) -> SignInSettings | None:
        return read_sign_in_file(self.sign_in_file) if self.sign_in_file else None

    def origins(self) -> list[str]:
        """Returns the allowed origins, spelt as a browser sends them."""
        return [_USUAL_PORT.sub(r"\1\2", origin) for origin in _split(self.cors_origins)]

    def limits(self) -> dict[str, int]:
        return {name: value for name, value in self if isinstance(value, int)}

    def size_limits(self) -> SizeLimits:
        shared = {field.name for field in dataclasses.fields(SizeLimits)}
        limits = {name: value for name, value in self.limits().items() if name in shared}
        return SizeLimits(**limits, max_networks=self.max_batch)

    def page_size(self, asked: int | None, default: int) -> int:
        """A default gives way to a lower `max_page`; a size that was asked for does not."""
        if asked is None:
            return min(default, self.max_page)
        self.check(asked, "rows", "max_page", "Lower limit.")
        return asked

    def check(self, amount: int, what: str, setting: str, remedy: str) -> None:
        limit = getattr(self, setting)
        if amount > limit:
            raise LimitError(
                f"That is {amount:,} {what}; the limit is {limit:,} ({setting}). {remedy}",
                reason=setting,
            )
