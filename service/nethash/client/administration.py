"""The client's methods for the service itself, its sites, keys and collections."""

from collections.abc import Iterable
from datetime import datetime

from nethash.choices import Disclosure, Role
from nethash.client.base import BaseClient, collection_path, request, segment, site_path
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
from nethash.networks.recipe import Recipe


class AdministrationMethods(BaseClient):
    def health(self) -> Status:
        return self._ask(Status, "GET", "/healthz")

    def ready(self) -> Status:
        return self._ask(Status, "GET", "/readyz")

    def get_metrics(self) -> str:
        return self._send("GET", "/metrics").decode()

    def whoami(self) -> Identity:
        return self._ask(Identity, "GET", "/v1/me")

    def create_site(self, name: str, contact: str) -> Site:
        body = request(NewSite, name=name, contact=contact)
        return self._ask(Site, "POST", "/v1/sites", body, once=True)

    def list_sites(self) -> list[Site]:
        return self._ask(Sites, "GET", "/v1/sites").sites

    def update_site(self, site: str, *, contact: str) -> Site:
        return self._ask(Site, "PATCH", site_path(site), request(SiteChange, contact=contact))

    def withdraw(self, site: str, *, collection: str | None = None) -> Withdrawn:
        """Delete everything that a site has stored, or all of it in one collection."""
        path = f"{site_path(site)}/entries"
        return self._ask(Withdrawn, "DELETE", path, once=True, collection=collection)

    def create_key(
        self, site: str, role: Role, *, label: str | None = None, expires: datetime | None = None
    ) -> IssuedKey:
        body = request(NewKey, role=role, label=label, expires=expires)
        return self._ask(IssuedKey, "POST", f"{site_path(site)}/keys", body, once=True)

    def list_keys(self, site: str) -> list[Key]:
        return self._ask(Keys, "GET", f"{site_path(site)}/keys").keys

    def revoke_key(self, site: str, id: int) -> Key:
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
        wanted = request(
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
        description: str | None = None,
        accept_networks: bool | None = None,
        minimum_cell_size: int | None = None,
    ) -> Collection:
        body = request(
            NewCollection,
            name=name,
            motifs=motif_names(motifs),
            recipe=recipe,
            sample=sample,
            description=description,
            accept_networks=accept_networks,
            minimum_cell_size=minimum_cell_size,
        )
        return self._ask(Collection, "POST", "/v1/collections", body, once=True)

    def list_collections(self) -> list[Collection]:
        return self._ask(Collections, "GET", "/v1/collections").collections

    def get_collection(self, collection: str) -> Collection:
        return self._ask(Collection, "GET", collection_path(collection))

    def update_collection(
        self,
        collection: str,
        *,
        description: str | None = None,
        accept_networks: bool | None = None,
        minimum_cell_size: int | None = None,
    ) -> Collection:
        body = request(
            CollectionChange,
            description=description,
            accept_networks=accept_networks,
            minimum_cell_size=minimum_cell_size,
        )
        return self._ask(Collection, "PATCH", collection_path(collection), body)

    def delete_collection(self, collection: str) -> None:
        self._send("DELETE", collection_path(collection), once=True)

    def set_member(
        self, collection: str, site: str, disclosure: Disclosure | None = None
    ) -> Member:
        path = f"{collection_path(collection)}/members/{segment(site)}"
        return self._ask(Member, "PUT", path, request(Membership, disclosure=disclosure))

    def remove_member(self, collection: str, site: str) -> None:
        self._send("DELETE", f"{collection_path(collection)}/members/{segment(site)}", once=True)
