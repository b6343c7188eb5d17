"""The one error tree. The API turns it into problem documents, and the client turns them back."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Self


class NethashError(Exception):
    """A fault in nethash itself. It is also the base of all errors, which name cause and remedy."""

    status = 500
    code = "internal"
    fields: Sequence[Any] = ()

    def __init__(self, *args: object, reason: str | None = None) -> None:
        super().__init__(*args)
        self.reason = reason
        """A stable name for the cause, where `code` covers several; see docs/errors.md."""

    @property
    def refusal(self) -> str | None:
        """If a site cannot answer a study, a reason for declining that holds no numbers."""
        return REFUSALS.get(self.reason or "")

    def at(self, place: str) -> Self:
        """The same error, with the place where it arose before its message."""
        return type(self)(f"{place}: {self}", reason=self.reason)


class InputError(NethashError, ValueError):
    """A network, hash or option that cannot be used."""

    status = 422
    code = "invalid-input"


class LimitError(InputError):
    """Well-formed input that is past a stated limit."""

    code = "over-limit"


class DisclosureError(InputError):
    """A summary that must not leave its site, since it could show a few of its patients."""

    code = "disclosive"


class TooLargeError(LimitError):
    """Too many bytes, before or after decompression."""

    status = 413
    code = "too-large"


class AuthenticationError(NethashError):
    """No key, or one that is unknown, expired or revoked."""

    status = 401
    code = "unauthenticated"


class ForbiddenError(NethashError):
    """A valid key that may not do this."""

    status = 403
    code = "forbidden"


class NotFoundError(NethashError):
    """Something that does not exist, or that the caller may not know of."""

    status = 404
    code = "not-found"


class ConflictError(NethashError):
    """A change that would overwrite or orphan something."""

    status = 409
    code = "conflict"


class TemporaryError(NethashError):
    """The same request may work after `retry_after` seconds."""

    def __init__(self, message: str, retry_after: int = 1, *, reason: str | None = None) -> None:
        super().__init__(message, reason=reason)
        self.retry_after = retry_after


class BusyError(TemporaryError):
    """Too many requests for this key, or a full hashing queue."""

    status = 429
    code = "busy"


class UnavailableError(TemporaryError):
    """The service or its database cannot be reached."""

    status = 503
    code = "unavailable"


@contextmanager
def errors_at(place: object) -> Iterator[None]:
    """Names the place, such as a file, in any `InputError` from within."""
    try:
        yield
    except InputError as error:
        raise error.at(str(place)) from None


# Why a site cannot answer a study, in words that it may pass on to the others.
REFUSALS = {
    "nobody-selected": "The site has too few people who fit the study.",
    "field-missing": "The site lacks a field that the study uses.",
    "cannot-be-fitted": "The study's comparison cannot be made among the site's people.",
    "too-few-people": "The site has too few people who fit the study.",
    "too-many-columns": "The site has too few people for so many covariates.",
    "near-earlier-summary": "The summary would lie too near one that the site gave before.",
}
