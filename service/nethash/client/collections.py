"""The client's methods for collections, their members, allowances and tables of systems."""

import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from types import EllipsisType
from typing import TYPE_CHECKING, Any

import nethash
from nethash.client.transport import BaseClient, collection_path, segment
from nethash.hashing.motifs import DEFAULT_MOTIFS, MotifLike, motif_names
from nethash.messages.administration import (
    AtlasSummary,
    Collection,
    CollectionChange,
    Collections,
    Invitation,
    Joined,
    Member,
    Membership,
    Misfits,
    NewCollection,
    NewInvitation,
)
from nethash.messages.fields import FieldsLike
from nethash.messages.noise import Allowances, Noise, Renewal
from nethash.networks.options import Recipe
from nethash.networks.systems.atlas import Atlas
from nethash.support.choices import Disclosure
from nethash.support.errors import InputError
from nethash.support.models import M, fields_among, from_arguments, validated

if TYPE_CHECKING:
    from nethash.networks.systems.reading import SystemsLike

NoiseLike = Noise | Mapping[str, float] | None


class CollectionMethods(BaseClient):
    def create_collection(
        self,
        name: str,
        motifs: Iterable[MotifLike] = DEFAULT_MOTIFS,
        recipe: Recipe | None = None,
        *,
        sample: float | None = None,
        systems: Sequence[str] | None = None,
        description: str | None = None,
        accept_networks: bool | None = None,
        minimum_cell_size: int | None = None,
        noise: NoiseLike = None,
        fields: FieldsLike | None = None,
        reciprocal: bool | None = None,
    ) -> Collection:
        """Create a collection, fixing how its networks are hashed. For an admin.

        `motifs`, `recipe` and `sample` are as in `nethash.hash_network`, and cannot change later.
        `systems` fixes the names that profiles may use, and ``"standard"`` gives the eight of the
        built-in atlases. The other options are those of `update_collection`.

        >>> client.create_collection("dti", recipe=nethash.Recipe(transform="log1p")).entries
        0
        """
        motifs = motif_names(motifs)
        body = from_arguments(NewCollection, **fields_among(NewCollection, locals()))
        return self._ask(Collection, "POST", "/v1/collections", body, once=True)

    def list_collections(self) -> list[Collection]:
        """List the collections that your site is a member of; all, for an admin.

        >>> [collection.name for collection in client.list_collections()]
        ['study']
        """
        return self._ask(Collections, "GET", "/v1/collections").collections

    def get_collection(self, collection: str) -> Collection:
        """Get a collection's motifs, recipe, members and metadata fields.

        >>> client.get_collection("study").motifs
        ('triangle', 'vshape')
        """
        return self._ask(Collection, "GET", collection_path(collection))

    def update_collection(
        self,
        collection: str,
        *,
        description: str | None = None,
        accept_networks: bool | None = None,
        minimum_cell_size: int | None = None,
        noise: NoiseLike | EllipsisType = ...,
        fields: FieldsLike | None = None,
        reciprocal: bool | None = None,
    ) -> Collection:
        """Change a collection's description, privacy settings or declared fields. For an admin.

        At first a collection accepts raw networks, and withholds closed sites' counts under 5.
        `noise` is what new members start with. With `reciprocal`, only sites that show their own
        records see those of others. `fields` comes from `nethash.read_fields`, and new entries can
        then have no others. Stored entries stay as they are; see `list_misfits`.

        >>> client.update_collection("study", accept_networks=False).accept_networks
        False
        """
        body = _with_noise(CollectionChange, **fields_among(CollectionChange, locals()))
        return self._ask(Collection, "PATCH", collection_path(collection), body)

    def list_misfits(self, collection: str) -> Misfits:
        """Find the stored values that do not fit the declared fields, in the entries that you see.

        >>> _ = client.update_collection("study", fields={"age": {"type": "number"}})
        >>> client.list_misfits("study").misfits[0].reason
        'is not a declared field'
        """
        return self._ask(Misfits, "GET", f"{collection_path(collection)}/misfits")

    def delete_collection(self, collection: str) -> None:
        """Delete an empty collection. For an admin.

        >>> _ = client.withdraw("local")
        >>> client.delete_collection("study")
        """
        self._send("DELETE", collection_path(collection), once=True)

    def set_member(
        self,
        collection: str,
        site: str,
        disclosure: Disclosure | None = None,
        *,
        noise: NoiseLike | EllipsisType = ...,
    ) -> Member:
        """Admit a site to a collection (an admin), or set what it discloses (the site too).

        A new member starts at ``counts``, with ``Noise()``. ``noise=None`` gives exact counts,
        which do not hide who is stored. What is left out stays as it is.

        >>> client.set_member("study", "north", "records").disclosure
        'records'
        """
        body = _with_noise(Membership, noise, disclosure=disclosure)
        return self._ask(Member, "PUT", _member_path(collection, site), body)

    def invite(
        self,
        collection: str,
        site: str,
        *,
        contact: str | None = None,
        expires: datetime | None = None,
    ) -> Invitation:
        """Admit a site, closed and with noise, and make its token for `join`. For an admin.

        The site is created if it is new, and its earlier token for this collection stops working.
        The token works once, and lasts 7 days unless `expires` gives a time with its zone.

        >>> client.invite("study", "east").token[:4]
        'nhi_'
        """
        body = from_arguments(NewInvitation, site=site, contact=contact, expires=expires)
        return self._ask(Invitation, "POST", f"{collection_path(collection)}/invitations", body)

    def join(self, token: str) -> Joined:
        """Swap an invitation's token for a contributor's key. The client needs no key for this.

        >>> client.join(client.invite("study", "east").token).site
        'east'
        """
        return self._ask(Joined, "POST", "/v1/join", once=True, bearer=split_token(token)[0])

    def list_allowances(self, collection: str, site: str) -> Allowances:
        """See what each other site has spent at yours, and what that guarantees.

        >>> _ = client.set_member("study", "north", noise=nethash.Noise())
        >>> client.list_allowances("study", "north").guarantee.rho
        0.5
        """
        return self._ask(Allowances, "GET", f"{_member_path(collection, site)}/allowances")

    def renew_allowances(
        self, collection: str, site: str, *, asker: str | None = None
    ) -> Allowances:
        """Give one asker, or all, a whole allowance again. What they have learnt still adds up.

        >>> _ = client.set_member("study", "north", noise=nethash.Noise())
        >>> client.renew_allowances("study", "north").noise.questions
        25
        """
        path = f"{_member_path(collection, site)}/allowances/renew"
        return self._ask(Allowances, "POST", path, from_arguments(Renewal, asker=asker), once=True)

    def remove_member(self, collection: str, site: str) -> None:
        """Remove a site that has no entries or summaries left in a collection.

        >>> client.remove_member("study", "north")
        """
        self._send("DELETE", _member_path(collection, site), once=True)

    def put_atlas(
        self,
        collection: str,
        name: str,
        systems: "SystemsLike",
        *,
        system_column: str | None = None,
    ) -> AtlasSummary:
        """Store a table of systems in a collection, for every member to hash with.

        `systems` and `system_column` are as in `read_atlas`.

        >>> client.put_atlas("study", "halves", ["Left"] * 50 + ["Right"] * 50).regions
        100
        """
        path = _atlas_path(collection, name)
        return self._ask(AtlasSummary, "PUT", path, nethash.read_atlas(systems, system_column))

    def get_atlas(self, collection: str, name: str) -> Atlas:
        """Get one of a collection's atlases, to pass as `systems` when hashing.

        >>> _ = client.put_atlas("study", "halves", ["Left"] * 50 + ["Right"] * 50)
        >>> atlas = client.get_atlas("study", "halves")
        >>> nethash.hash_network("scans/sub-01.csv", systems=atlas).profile.sizes
        (50, 50)
        """
        return self._ask(Atlas, "GET", _atlas_path(collection, name))

    def delete_atlas(self, collection: str, name: str) -> None:
        """Delete an atlas. The profiles that were made with it stay.

        >>> _ = client.put_atlas("study", "halves", ["Left"] * 50 + ["Right"] * 50)
        >>> client.delete_atlas("study", "halves")
        """
        self._send("DELETE", _atlas_path(collection, name), once=True)


def split_token(token: str) -> tuple[str, str | None]:
    """An invitation's secret, and the service's address if that follows it after an @."""
    secret, _, address = "".join(token.split()).partition("@")  # a mail may have wrapped it
    if not re.fullmatch(r"nhi_[\w-]+", secret, re.ASCII):
        raise InputError("That is no invitation's token, which starts with nhi_. Copy it again.")
    return secret, address or None


def _member_path(collection: str, site: str) -> str:
    return f"{collection_path(collection)}/members/{segment(site)}"


def _with_noise(model: type[M], noise: NoiseLike | EllipsisType, **others: Any) -> M:
    """As `from_arguments`, but a `noise` of None is a value, and is sent."""
    body = from_arguments(model, **others)
    if noise is ...:
        return body
    return validated(model, body.model_dump(exclude_unset=True) | {"noise": noise})


def _atlas_path(collection: str, name: str) -> str:
    return f"{collection_path(collection)}/atlases/{segment(name)}"
