"""The client's methods for a collection's tables of systems."""

from nethash.client.base import BaseClient, collection_path, segment
from nethash.messages.administration import AtlasSummary
from nethash.networks.systems.atlas import Atlas
from nethash.networks.systems.reading import SystemsLike, read_atlas


class AtlasMethods(BaseClient):
    def put_atlas(
        self, collection: str, name: str, systems: SystemsLike, *, system_column: str | None = None
    ) -> AtlasSummary:
        """Store a table of systems in a collection, for every member to hash with.

        Parameters
        ----------
        collection, name : str
        systems, system_column
            As in `read_atlas`.

        Returns
        -------
        AtlasSummary

        Examples
        --------
        >>> client.put_atlas("study", "halves", ["Left"] * 50 + ["Right"] * 50).regions
        100
        """
        return self._ask(
            AtlasSummary, "PUT", _atlas_path(collection, name), read_atlas(systems, system_column)
        )

    def get_atlas(self, collection: str, name: str) -> Atlas:
        """Get one of a collection's atlases, to pass as `systems` when hashing.

        Parameters
        ----------
        collection, name : str
            `get_collection` lists the names.

        Returns
        -------
        Atlas

        Examples
        --------
        >>> _ = client.put_atlas("study", "halves", ["Left"] * 50 + ["Right"] * 50)
        >>> atlas = client.get_atlas("study", "halves")
        >>> nethash.hash_network("scans/sub-01.csv", systems=atlas).profile.sizes
        (50, 50)
        """
        return self._ask(Atlas, "GET", _atlas_path(collection, name))

    def delete_atlas(self, collection: str, name: str) -> None:
        """Delete an atlas. The profiles that were made with it stay.

        Parameters
        ----------
        collection, name : str

        Examples
        --------
        >>> _ = client.put_atlas("study", "halves", ["Left"] * 50 + ["Right"] * 50)
        >>> client.delete_atlas("study", "halves")
        """
        self._send("DELETE", _atlas_path(collection, name), once=True)


def _atlas_path(collection: str, name: str) -> str:
    return f"{collection_path(collection)}/atlases/{segment(name)}"
