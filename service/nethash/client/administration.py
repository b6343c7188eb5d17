"""The client's methods for the service itself, its sites, keys and collections."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from types import EllipsisType

from nethash.choices import Disclosure, Role
from nethash.client.base import BaseClient, collection_path, segment, site_path
from nethash.hashing.motifs import DEFAULT_MOTIFS, MotifLike, motif_names
from nethash.messages.administration import (
    AuditFilter,
    AuditPage,
    Collection,
    CollectionChange,
    Collections,
    Identity,
    IssuedKey,
    Key,
    Keys,
    Member,
    Membership,
    NewCollection,
    NewKey,
    NewSite,
    Site,
    SiteChange,
    Sites,
    Status,
    Withdrawn,
)
from nethash.messages.noise import Allowances, Noise, Renewal
from nethash.models import M, from_arguments, validated
from nethash.networks.recipe import Recipe

NoiseLike = Noise | Mapping[str, float] | None


class AdministrationMethods(BaseClient):
    def health(self) -> Status:
        """Check that the process is alive. This needs no key.

        Returns
        -------
        Status

        Examples
        --------
        >>> client.health().status
        'ok'
        """
        return self._ask(Status, "GET", "/healthz")

    def ready(self) -> Status:
        """Check that the service can answer; raises `UnavailableError` if not.

        Returns
        -------
        Status

        Examples
        --------
        >>> client.ready().status
        'ready'
        """
        return self._ask(Status, "GET", "/readyz")

    def get_metrics(self) -> str:
        """Get request counts and times.

        Returns
        -------
        str
            In Prometheus's text format.

        Examples
        --------
        >>> "nethash_requests_total" in client.get_metrics()
        True
        """
        return self._send("GET", "/metrics").decode()

    def whoami(self) -> Identity:
        """Get the key's site and role, and the service's limits.

        Returns
        -------
        Identity

        Examples
        --------
        >>> client.whoami().role
        'admin'
        """
        return self._ask(Identity, "GET", "/v1/me")

    def create_site(self, name: str, contact: str) -> Site:
        """Add an institution. It sees nothing until `set_member` admits it. For an admin.

        Parameters
        ----------
        name : str
        contact : str
            Whom other sites should ask about its entries.

        Returns
        -------
        Site

        Examples
        --------
        >>> client.create_site("east", "imaging@east.example").name
        'east'
        """
        body = from_arguments(NewSite, name=name, contact=contact)
        return self._ask(Site, "POST", "/v1/sites", body, once=True)

    def list_sites(self) -> list[Site]:
        """List every site, for an admin; otherwise your own.

        Returns
        -------
        list of Site

        Examples
        --------
        >>> [site.name for site in client.list_sites()]
        ['local', 'north']
        """
        return self._ask(Sites, "GET", "/v1/sites").sites

    def update_site(self, site: str, *, contact: str) -> Site:
        """Change a site's contact.

        Parameters
        ----------
        site, contact : str

        Returns
        -------
        Site

        Examples
        --------
        >>> client.update_site("north", contact="data@north.example").contact
        'data@north.example'
        """
        return self._ask(
            Site, "PATCH", site_path(site), from_arguments(SiteChange, contact=contact)
        )

    def withdraw(self, site: str, *, collection: str | None = None) -> Withdrawn:
        """Delete everything that a site has stored. This cannot be undone.

        Parameters
        ----------
        site : str
        collection : str, optional
            Only from this collection.

        Returns
        -------
        Withdrawn

        Examples
        --------
        >>> client.withdraw("local", collection="study").deleted
        40
        """
        path = f"{site_path(site)}/entries"
        return self._ask(Withdrawn, "DELETE", path, once=True, collection=collection)

    def create_key(
        self, site: str, role: Role, *, label: str | None = None, expires: datetime | None = None
    ) -> IssuedKey:
        """Issue a key. For an admin.

        Parameters
        ----------
        site : str
        role : {"reader", "contributor", "admin"}
            A reader asks, and a contributor also stores. An admin runs the whole service.
        label : str, optional
            What the key is for.
        expires : datetime, optional
            With a time zone.

        Returns
        -------
        IssuedKey
            Its `key` is shown this once.

        Examples
        --------
        >>> client.create_key("north", "reader", label="dashboard").key[:3]
        'nh_'
        """
        body = from_arguments(NewKey, role=role, label=label, expires=expires)
        return self._ask(IssuedKey, "POST", f"{site_path(site)}/keys", body, once=True)

    def list_keys(self, site: str) -> list[Key]:
        """List a site's keys and their last use, without the secrets.

        Parameters
        ----------
        site : str

        Returns
        -------
        list of Key

        Examples
        --------
        >>> [key.role for key in client.list_keys("local")]
        ['admin']
        """
        return self._ask(Keys, "GET", f"{site_path(site)}/keys").keys

    def revoke_key(self, site: str, id: int) -> Key:
        """Revoke a key, at once, even for requests under way.

        Parameters
        ----------
        site : str
        id : int

        Returns
        -------
        Key

        Examples
        --------
        >>> key = client.create_key("north", "reader")
        >>> client.revoke_key("north", key.id).revoked is not None
        True
        """
        return self._ask(Key, "DELETE", f"{site_path(site)}/keys/{int(id)}")

    def read_audit(
        self,
        *,
        collection: str | None = None,
        action: str | None = None,
        key_id: int | None = None,
        since: datetime | None = None,
        until: datetime | None = None,
        cursor: str | None = None,
        limit: int | None = None,
    ) -> AuditPage:
        """Get one page of the audit log, newest first: your site's acts, and those touching it.

        Parameters
        ----------
        collection, action : str, optional
        key_id : int, optional
            Only the events that have these.
        since, until : datetime, optional
            With a time zone.
        cursor, limit
            As in `list_entries`.

        Returns
        -------
        AuditPage

        Examples
        --------
        >>> client.read_audit(action="store").events[0].details
        {'ids': [[1, 40]]}
        """
        wanted = from_arguments(
            AuditFilter,
            collection=collection,
            action=action,
            key_id=key_id,
            since=since,
            until=until,
        )
        query = wanted.model_dump(mode="json")
        return self._ask(AuditPage, "GET", "/v1/audit", cursor=cursor, limit=limit, **query)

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
    ) -> Collection:
        """Create a collection, fixing how its networks are hashed. For an admin.

        Parameters
        ----------
        name : str
        motifs, recipe, sample
            As in `nethash.hash_network`. They cannot change later.
        systems : sequence of str, optional
            The only names that profiles may use, so that sites cannot spell them differently.
        description : str, optional
        accept_networks : bool, optional
            Whether raw networks may be uploaded, or only hashes. At first they may.
        minimum_cell_size : int, optional
            Closed sites' smaller counts are withheld. At first, 5.
        noise : Noise, mapping or None, optional
            What new members start with; see `set_member`.

        Returns
        -------
        Collection

        Examples
        --------
        >>> client.create_collection("dti", recipe=nethash.Recipe(transform="log1p")).entries
        0
        """
        body = from_arguments(
            NewCollection,
            name=name,
            motifs=motif_names(motifs),
            recipe=recipe,
            sample=sample,
            systems=systems,
            description=description,
            accept_networks=accept_networks,
            minimum_cell_size=minimum_cell_size,
            noise=noise,
        )
        return self._ask(Collection, "POST", "/v1/collections", body, once=True)

    def list_collections(self) -> list[Collection]:
        """List the collections that your site is a member of; all, for an admin.

        Returns
        -------
        list of Collection

        Examples
        --------
        >>> [collection.name for collection in client.list_collections()]
        ['study']
        """
        return self._ask(Collections, "GET", "/v1/collections").collections

    def get_collection(self, collection: str) -> Collection:
        """Get a collection's motifs, recipe, members and metadata fields.

        Parameters
        ----------
        collection : str

        Returns
        -------
        Collection

        Examples
        --------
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
    ) -> Collection:
        """Change a collection's description or privacy settings. For an admin.

        Parameters
        ----------
        collection : str
        description : str, optional
        accept_networks : bool, optional
            Whether raw networks may be uploaded, or only hashes. At first they may.
        minimum_cell_size : int, optional
            Closed sites' smaller counts are withheld. At first, 5.
        noise : Noise, mapping or None, optional
            What new members start with; see `set_member`.

        Returns
        -------
        Collection

        Examples
        --------
        >>> client.update_collection("study", accept_networks=False).accept_networks
        False
        """
        body = from_arguments(
            CollectionChange,
            description=description,
            accept_networks=accept_networks,
            minimum_cell_size=minimum_cell_size,
        )
        return self._ask(Collection, "PATCH", collection_path(collection), _with_noise(body, noise))

    def delete_collection(self, collection: str) -> None:
        """Delete an empty collection. For an admin.

        Parameters
        ----------
        collection : str

        Examples
        --------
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

        Parameters
        ----------
        collection, site : str
        disclosure : {"records", "counts"}, optional
            What other members learn of its entries. A new member starts at ``counts``.
        noise : Noise, mapping or None, optional
            At ``counts``, blur them: ``Noise()`` gives the defaults. None means exact counts, which
            do not hide who is stored. Left out, it stays as it is.

        Returns
        -------
        Member

        Examples
        --------
        >>> client.set_member("study", "north", "records").disclosure
        'records'
        """
        path = _member_path(collection, site)
        return self._ask(
            Member,
            "PUT",
            path,
            _with_noise(from_arguments(Membership, disclosure=disclosure), noise),
        )

    def list_allowances(self, collection: str, site: str) -> Allowances:
        """See what each other site has spent at yours, and what that guarantees.

        Parameters
        ----------
        collection, site : str

        Returns
        -------
        Allowances

        Examples
        --------
        >>> _ = client.set_member("study", "north", noise=nethash.Noise())
        >>> client.list_allowances("study", "north").guarantee.rho
        0.5
        """
        return self._ask(Allowances, "GET", f"{_member_path(collection, site)}/allowances")

    def renew_allowances(
        self, collection: str, site: str, *, asker: str | None = None
    ) -> Allowances:
        """Give other sites a whole allowance again. What they have learnt still adds up.

        Parameters
        ----------
        collection, site : str
        asker : str, optional
            Only this site's allowance.

        Returns
        -------
        Allowances

        Examples
        --------
        >>> _ = client.set_member("study", "north", noise=nethash.Noise())
        >>> client.query("study", entry=1, ask=["north"]).sites[1].questions_left
        24
        >>> client.renew_allowances("study", "north").askers[0].questions_left
        25
        """
        path = f"{_member_path(collection, site)}/allowances/renew"
        return self._ask(Allowances, "POST", path, from_arguments(Renewal, asker=asker), once=True)

    def remove_member(self, collection: str, site: str) -> None:
        """Remove a site that has no entries left in a collection.

        Parameters
        ----------
        collection, site : str

        Examples
        --------
        >>> client.remove_member("study", "north")
        """
        self._send("DELETE", _member_path(collection, site), once=True)


def _member_path(collection: str, site: str) -> str:
    return f"{collection_path(collection)}/members/{segment(site)}"


def _with_noise(body: M, noise: NoiseLike | EllipsisType) -> M:
    """Here None is a value, and is sent."""
    if noise is ...:
        return body
    return validated(type(body), body.model_dump(exclude_unset=True) | {"noise": noise})
