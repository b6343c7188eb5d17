"""The one error tree. The API turns it into problem documents, and the client turns them back."""


class NethashError(Exception):
    """Base class. The message names the cause and the remedy."""

    status = 500
    code = "internal"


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


class UpgradeError(NethashError):
    """An answer that the client is too old to read."""

    status = 406
    code = "upgrade"


class TemporaryError(NethashError):
    """The same request may work after `retry_after` seconds."""

    def __init__(self, message: str, retry_after: int = 1) -> None:
        super().__init__(message)
        self.retry_after = retry_after


class BusyError(TemporaryError):
    """Too many requests for this key, or a full hashing queue."""

    status = 429
    code = "busy"


class UnavailableError(TemporaryError):
    """The service or its database cannot be reached."""

    status = 503
    code = "unavailable"
