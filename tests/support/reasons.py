"""What each `reason` means, for docs/errors.md. One about a limit is its setting's name.

None stands for a reason whose name says it all.
"""

from nethash.support import errors


def refusals(*reasons):
    return {reason: errors.REFUSALS[reason] for reason in reasons}


REASONS = {
    errors.InputError: {
        "bad-body": "The body is not JSON, is a form, or did not arrive whole.",
        "bad-field": "A field or a parameter is missing, unknown, repeated or out of range.",
        "unusable-network": None,
        "no-profile": "The collection uses systems, and the upload names and shows no atlas.",
        "several-networks": None,
        "hash-does-not-fit": "The hash has another recipe or other motifs than the collection.",
        "metadata-do-not-fit": None,
        "ambiguous-entry": None,
        "unknown-field": None,
        "unknown-site": None,
        "too-few-entries": None,
        "no-controls": "A batch holds one group only, and the fit needs a `reference`.",
        "never-answerable": "No site could answer the study, whatever its people.",
        "secret-missing": "Earlier summaries cannot be compared without their secret.",
        "unknown-peer": None,
        "peer-suspended": None,
        "peer-keys": "The server's keys for peers are missing, or are not those of its database.",
        **refusals("nobody-selected", "field-missing", "cannot-be-fitted"),
    },
    errors.DisclosureError: refusals("too-few-people", "too-many-columns", "near-earlier-summary"),
    errors.AuthenticationError: {
        "no-key": None,
        "key-unknown": None,
        "key-expired": None,
        "key-revoked": None,
        "key-suspended": None,
        "sign-in-failed": None,
        "invitation-unusable": None,
        "no-signature": None,
        "not-a-peer": None,
        "bad-signature": None,
        "other-audience": "At the peer port: the request is meant for another service.",
        "clocks-disagree": None,
    },
    errors.ForbiddenError: {
        "role-too-low": None,
        "not-yours": None,
        "not-a-member": None,
        "raw-networks-refused": None,
        "field-not-shown": None,
        "other-test": "At the peer port: the asker's release has another two-sample test.",
        "allowance-spent": None,
    },
    errors.NotFoundError: {
        "no-collection": None,
        "no-entry": None,
        "no-site": None,
        "no-atlas": None,
        "no-peer": None,
        "no-study": None,
        "no-summary": None,
        "no-such-key": None,
        "no-provider": None,
    },
    errors.ConflictError: {
        "entry-differs": "A different entry has that name. `replace` overwrites it.",
        "name-taken": None,
        "card-changed": "A known peer's card has changed. `replace` accepts it.",
        "not-empty": "Entries or summaries must be withdrawn first.",
        "study-closed": None,
        "last-admin-key": "The last admin key cannot be revoked.",
        "changed-meanwhile": "Another request changed what this one rests on. Send it again.",
    },
    errors.BusyError: {
        "waited-too-long": None,
        "provider-busy": None,
    },
    errors.UnavailableError: {
        "starting": None,
        "database-down": None,
        "database-read-only": None,
        "database-replaced": "The database was replaced or upgraded, so the service must restart.",
        "provider-down": None,
        "changed-meanwhile": "Another request changed what this one rests on. Send it again.",
    },
}
