"""The one error tree. The API turns it into problem documents, and the client turns them back."""

from typing import Self


class NethashError(Exception):
    """A fault in nethash itself. It is also the base of all errors, which name cause and remedy."""

    status = 500
    code = "internal"

    def __init__(self, *args: object, reason: str | None = None) -> None:
        super().__init__(*args)
        self.reason = reason
        """A stable name for the cause, where `code` covers several; see docs/errors.md."""

    @property
    def refusal(self) -> str | None:
        """If a site cannot answer a study, a reason for declining that holds no numbers."""
        return (_UNFIT | _DISCLOSIVE).get(self.reason or "")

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


# Why a site cannot answer a study, in words that it may pass on to the others.
_UNFIT = {
    "nobody-selected": "The site has too few people who fit the study.",
    "field-missing": "The site lacks a field that the study uses.",
    "cannot-be-fitted": "The study's comparison cannot be made among the site's people.",
}
_DISCLOSIVE = {
    "too-few-people": _UNFIT["nobody-selected"],
    "too-many-columns": "The site has too few people for so many covariates.",
    "near-earlier-summary": "The summary would lie too near one that the site gave before.",
}
REASONS: dict[type[NethashError], dict[str, str]] = {
    InputError: {
        "bad-body": "The body is not JSON, is a form, or did not arrive whole.",
        "bad-field": "A field or a parameter is missing, unknown, repeated or out of range.",
        "unusable-network": "The file cannot be read or hashed as it is.",
        "no-profile": "The collection uses systems, and the upload names and shows no atlas.",
        "several-networks": "A question takes one network, and the file holds more.",
        "hash-does-not-fit": "The hash has another recipe or other motifs than the collection.",
        "metadata-do-not-fit": "The metadata do not fit the collection's declared fields.",
        "ambiguous-entry": "The text could mean another entry. The message says what to write.",
        "unknown-field": "No entry has that metadata field.",
        "unknown-site": "A site that the question names is not a member.",
        "too-few-entries": "The question needs more entries than were selected.",
        "no-controls": "A batch holds one group only, and the fit needs a `reference`.",
        "never-answerable": "No site could answer the study, whatever its people.",
        "secret-missing": "Earlier summaries cannot be compared without their secret.",
        "unknown-peer": "A peer that the question names is not one of the key's site.",
        "peer-suspended": "A peer has not been confirmed since the service was restored.",
        "peer-keys": "The server's keys for peers are missing, or are not those of its database.",
        **_UNFIT,
    },
    DisclosureError: _DISCLOSIVE,
    AuthenticationError: {
        "no-key": "No key was sent.",
        "key-unknown": "The key is not one of this service's.",
        "key-expired": "The key or the sign-in has ended.",
        "key-revoked": "The key was revoked.",
        "key-suspended": "The key has not been confirmed since the service was restored.",
        "sign-in-failed": "The provider's reply could not be accepted.",
        "invitation-unusable": "The invitation is mistyped, used or too old.",
        "no-signature": "At the peer port: the request is not signed by a peer.",
        "not-a-peer": "At the peer port: the signer is not added to that collection.",
        "bad-signature": "At the peer port: the signature is not valid.",
        "other-audience": "At the peer port: the request is meant for another service.",
        "clocks-disagree": "At the peer port: the request has expired, or comes from the future.",
    },
    ForbiddenError: {
        "role-too-low": "The key's role does not allow this.",
        "not-yours": "It belongs to another site.",
        "not-a-member": "The key's site takes no part in the collection or the study.",
        "raw-networks-refused": "The collection takes hashes only.",
        "field-not-shown": "At the peer port: the filter or the tally uses a hidden field.",
        "other-test": "At the peer port: the asker's release has another two-sample test.",
        "allowance-spent": "At the peer port: the peer has no question left.",
    },
    NotFoundError: {
        "no-collection": "There is no such collection that the key's site is a member of.",
        "no-entry": "There is no such entry that the key may see.",
        "no-site": "There is no such site or member.",
        "no-atlas": "There is no such atlas.",
        "no-peer": "There is no such peer that the key may manage.",
        "no-study": "There is no such study.",
        "no-summary": "The site has not answered the study.",
        "no-such-key": "The site has no key with that id.",
        "no-provider": "There is no such provider to sign in at.",
    },
    ConflictError: {
        "entry-differs": "A different entry has that name. `replace` overwrites it.",
        "name-taken": "The name is in use.",
        "card-changed": "A known peer's card has changed. `replace` accepts it.",
        "not-empty": "Entries or summaries must be withdrawn first.",
        "study-closed": "The study takes no more answers.",
        "last-admin-key": "The last admin key cannot be revoked.",
        "changed-meanwhile": "Another request changed what this one rests on. Send it again.",
    },
    BusyError: {
        "waited-too-long": "The request did not get its turn.",
        "provider-busy": "Too many sign-ins are waiting for the provider.",
    },
    UnavailableError: {
        "starting": "The service is still starting.",
        "database-down": "The database does not answer.",
        "database-read-only": "The database takes no writes.",
        "database-replaced": "The database was replaced or upgraded, so the service must restart.",
        "provider-down": "The provider of a sign-in cannot be used.",
        "changed-meanwhile": "Another request changed what this one rests on. Send it again.",
    },
}
"""What each `reason` means. An error about a limit has the name of its setting instead."""
