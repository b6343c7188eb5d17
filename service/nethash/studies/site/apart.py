"""Whom a summary covers, under a secret, and how it is kept apart from earlier ones."""

import hashlib
import itertools
import os
import secrets
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nethash.entries.metadata import label_text
from nethash.entries.records import Records
from nethash.inference.columns import DENSITY, NODES
from nethash.inference.subjects.features import FeatureNames
from nethash.messages.studies import Coverage, digest_of
from nethash.support.arrays import Ints, Mask
from nethash.support.errors import DisclosureError, InputError
from nethash.support.home import create_once, home, made_home
from nethash.support.values import number_in
from nethash.support.words import counted

_SHORTEST = 32
_BYTES_OF_A_DIGEST = 8


@dataclass(frozen=True)
class Secret:
    key: bytes = field(repr=False)

    @property
    def id(self) -> str:
        """Tells secrets apart, and gives nothing of them away."""
        return self.digest("id")

    def digest(self, text: str) -> str:
        keyed = hashlib.blake2b(text.encode(), key=self.key, digest_size=_BYTES_OF_A_DIGEST)
        return keyed.hexdigest()

    def for_use(self, use: str) -> "Secret":
        """Another secret, whose digests cannot be linked with this one's."""
        return Secret(hashlib.blake2b(use.encode(), key=self.key).digest())


def read_secrets() -> list[Secret]:
    """The first keys new records. Any others read records that were made elsewhere or earlier."""
    given = os.environ.get("NETHASH_SECRET", "").strip()
    path = home() / "secret.key"
    texts = (given or _text_of(path)).replace(",", " ").split()
    if min(map(len, texts), default=0) < _SHORTEST:
        place = "NETHASH_SECRET" if given else path
        raise InputError(
            f"{place} must hold a secret of {_SHORTEST} or more random characters. Put it back "
            "from a backup, or make a first one with openssl rand -hex 32.",
            reason="secret-missing",
        )
    return [Secret(hashlib.blake2b(text.encode()).digest()) for text in texts]


def _text_of(path: Path) -> str:
    try:
        if not path.exists():
            create_once(made_home() / path.name, secrets.token_hex(32).encode() + b"\n")
        return path.read_text("utf-8-sig", errors="replace")
    except (OSError, InputError):
        raise InputError(
            f"Summaries need a secret, and {path} can be neither read nor made. Set "
            "NETHASH_SECRET, or set NETHASH_HOME to a writable folder.",
            reason="secret-missing",
        ) from None


_DIGITS = 9  # hashing on another machine can move the last ones
_LETTERS_OF_A_DIGEST = 16
_PERSON, _HASH, _VALUES = range(3)


def coverage_of(
    records: Records,
    positions: Ints,
    people: Sequence[str],
    fields: Sequence[str],
    cohorts: Iterable[Mask],
    bearing: Mask,
) -> Coverage:
    """The masks have a row for each position. `bearing` marks those that weigh in the estimate.

    Each group is listed again without the others, or a covariate could single one person out.
    """
    hashes = scan_digests(records, positions)
    used = [records.labels(field, positions) for field in fields]
    scans = [
        (_short(label), hash, _short([hash, *sorted(map(_comparable, values))]))
        for label, hash, *values in zip(people, hashes, *used, strict=True)
    ]
    groups = [*cohorts, np.ones_like(bearing)]
    places = {tuple(np.flatnonzero(g & part).tolist()) for g in groups for part in (True, bearing)}
    return Coverage(scans=scans, groups=[list(group) for group in sorted(places)])


def keyed(coverage: Coverage, secret: Secret) -> Coverage:
    """What may be kept. A plain digest is found by guessing labels, and so is a scan's place."""
    digest = secret.digest
    scans = [(digest(person), digest(hash), digest(used)) for person, hash, used in coverage.scans]
    order = sorted(range(len(scans)), key=scans.__getitem__)
    new_place = {place: rank for rank, place in enumerate(order)}
    groups = sorted(sorted(new_place[place] for place in group) for group in coverage.groups)
    described = sorted((digest(whom), digest(values)) for whom, values in coverage.described)
    return Coverage(scans=[scans[place] for place in order], groups=groups, described=described)


def described_by(
    coverage: Coverage, field: str, values: Sequence[Any], group: Sequence[int]
) -> tuple[str, str]:
    """`values` has one for each of the coverage's scans, and `group` has places among those."""
    pairs = sorted((coverage.scans[place][_HASH], _comparable(values[place])) for place in group)
    return _short([field, [hash for hash, _ in pairs]]), _short([field, pairs])


def scan_digests(records: Records, positions: Ints) -> list[str]:
    """Tells scans apart by three numbers that do not depend on a name or a table of systems."""
    columns = records.index.columns
    one_motif = FeatureNames((min(columns.stored),), ())
    moments = records.features.values(positions, one_motif)[:, 1]
    numbers = np.column_stack([*columns.data[[NODES, DENSITY]][:, positions], moments])
    return [_short([*map(_comparable, row)]) for row in numbers.tolist()]


def _comparable(value: Any) -> str:
    number = number_in(value)
    return label_text(value) if np.isnan(number) else f"{number:.{_DIGITS}g}"


def _short(content: Any) -> str:
    return digest_of(content)[:_LETTERS_OF_A_DIGEST]


class Cover(NamedTuple):
    """A `Coverage` as arrays."""

    digests: Ints
    """A row for each scan, and a column for each kind of digest."""
    groups: Mask
    """A row for each group, the smallest first, and a column for each scan."""
    described: dict[str, str]

    @classmethod
    def of(cls, coverage: Coverage, secret: Secret | None = None) -> "Cover":
        texts = itertools.chain.from_iterable(coverage.scans)
        joined = bytes.fromhex("".join(map(secret.digest, texts) if secret else texts))
        groups = np.zeros((len(coverage.groups), len(coverage.scans)), bool)
        for row, places in zip(groups, sorted(coverage.groups, key=len), strict=True):
            row[places] = True
        key = secret.digest if secret else str
        described = [(key(whom), key(values)) for whom, values in coverage.described]
        return cls(np.frombuffer(joined, "<i8").reshape(-1, 3), groups, dict(described))


class Earlier(NamedTuple):
    """A summary that has been given before."""

    study: str
    cover: Cover
    secret: Secret | None
    """The one that keys its digests. Release 0.3.0 used none."""
    is_same_site: bool = True
    """If not, the same label may well stand for another person."""


class History(NamedTuple):
    """All that a site has given before."""

    earlier: Sequence[Earlier]
    secret: Secret


class _Near(NamedTuple):
    """One of our groups, which differs from an earlier one by a few people."""

    gap: int
    is_anyone_missing: bool
    new: Mask
    shared: Mask


def secret_with_id(secrets: Sequence[Secret], id: str | None, study: str) -> Secret | None:
    """Without it the rule cannot be kept, so nothing may leave."""
    found = next((secret for secret in secrets if secret.id == id), None)
    if id and not found:
        raise InputError(
            f"The record of whom the study {study} covered was made with another secret, so a new "
            "summary cannot be compared with it. Whoever keeps that record must add the secret "
            "that was in use then to NETHASH_SECRET or to secret.key in NETHASH_HOME.",
            reason="secret-missing",
        )
    return found


def require_apart(coverage: Coverage, earlier: Sequence[Earlier], fewest: int) -> None:
    """The last check, on what is about to leave."""
    ours, everyone = cache(partial(Cover.of, coverage)), np.ones(len(coverage.scans), bool)
    for before in earlier:
        gaps = [near.gap for near in _near(ours(before.secret), everyone, before, fewest)]
        # The same people with other values: as far as is known, only one person's has changed.
        described = ours(before.secret).described.items()
        gaps += [1 for whom, own in described if before.cover.described.get(whom, own) != own]
        if gaps:
            raise DisclosureError(
                f"This summary differs by only {counted(min(gaps), 'person', 'people')} from one "
                f"that was given for the study {before.study}, so subtracting the two would show "
                "them. Answer again, from the same files or stored entries as then.",
                reason="near-earlier-summary",
            )


def order_of_leaving(selected: Coverage, secret: Secret) -> Callable[[str], str]:
    """Ranks people anew for each selection. In one fixed order, two paddings would cancel out."""
    people = sorted({person for person, _, _ in selected.scans})
    return secret.for_use(digest_of(people)).digest


def trimmed(
    coverage: Coverage, earlier: Sequence[Earlier], rank: Callable[[str], str], fewest: int
) -> tuple[Mask, str] | None:
    """Gives the scans to keep, and the first earlier study that lay too near. None if none did."""
    ours, kept = cache(partial(Cover.of, coverage)), np.ones(len(coverage.scans), bool)
    ranks = np.array([rank(person) for person, _, _ in coverage.scans])
    causes: list[str] = []
    checked = -1
    while checked < len(causes):  # moving away from one summary can lead near another
        checked = len(causes)
        for before in earlier:
            while pairs := list(_near(ours(before.secret), kept, before, fewest)):
                near = min(pairs, key=lambda pair: pair.is_anyone_missing)  # which costs the fewest
                causes.append(before.study)
                if near.is_anyone_missing and near.shared.any():
                    kept &= ranks != min(ranks[near.shared])
                else:
                    kept &= ~near.new  # they wait until there are enough
    return (kept, causes[0]) if causes else None


def _near(ours: Cover, kept: Mask, before: Earlier, fewest: int) -> Iterator[_Near]:
    """Compares each of our groups with each of theirs, by person, by scan and by values."""
    count, groups = len(kept), [group for group in ours.groups & kept if group.any()]
    if not groups:
        return
    digests = np.concatenate([ours.digests, before.cover.digests])
    people = np.unique(digests[:, _PERSON], return_inverse=True)[1]
    for kind in (_PERSON, _HASH, _VALUES) if before.is_same_site else (_HASH, _VALUES):
        distinct, codes = np.unique(digests[:, kind], return_inverse=True)
        own = [_marked(codes[:count][group], len(distinct)) for group in groups]
        other = [_marked(codes[count:][group], len(distinct)) for group in before.cover.groups]
        pairs = itertools.product(zip(groups, own, strict=True), enumerate(other))
        for (group, a), (row, b) in pairs:
            new, missing = group & ~b[codes[:count]], before.cover.groups[row] & ~a[codes[count:]]
            gap = int(_marked(people[np.concatenate([new, missing])], len(people)).sum())
            # A summary's own groups may lie close together, and to repeat both shows nothing new.
            if 0 < gap < fewest and not (_is_among(a, other) and _is_among(b, own)):
                yield _Near(gap, bool(missing.any()), new, group & ~new)


def _marked(codes: Ints, size: int) -> Mask:
    marks = np.zeros(size, bool)
    marks[codes] = True
    return marks


def _is_among(group: Mask, groups: list[Mask]) -> bool:
    return any(np.array_equal(group, each) for each in groups)
