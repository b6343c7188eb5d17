"""The client's questions about subjects."""

from typing import Unpack

from nethash.client.base import BaseClient, collection_path
from nethash.hashing.model import NetworkHash
from nethash.messages.keywords import (
    NearestKeywords,
    NormKeywords,
    OutliersKeywords,
)
from nethash.messages.subjects import (
    NearestAnswer,
    NearestRequest,
    NormAnswer,
    NormRequest,
    OutliersAnswer,
    OutliersRequest,
)
from nethash.models import from_arguments


class SubjectMethods(BaseClient):
    def nearest(
        self,
        collection: str,
        hash: NetworkHash | None = None,
        *,
        entry: int | None = None,
        **options: Unpack[NearestKeywords],
    ) -> NearestAnswer:
        """Find the stored entries that resemble one subject most, given site and covariates.

        Parameters
        ----------
        collection : str
        hash : NetworkHash, optional
            Made with the collection's motifs and recipe, and with systems. It belongs to your site.
        entry : int, optional
            In place of `hash`, a stored entry's id.
        **options
            Those of `LocalCollection.nearest`.

        Returns
        -------
        NearestAnswer

        Examples
        --------
        >>> client.nearest("study", entry=2, by="group", limit=5).make_up[0].value
        'patient'
        """
        body = from_arguments(NearestRequest, hash=hash, entry=entry, **options)
        return self._ask(NearestAnswer, "POST", f"{collection_path(collection)}/nearest", body)

    def norm(
        self,
        collection: str,
        hash: NetworkHash | None = None,
        *,
        entry: int | None = None,
        **options: Unpack[NormKeywords],
    ) -> NormAnswer:
        """Say whether one scan is unusual beside the stored entries, and in which features.

        Parameters
        ----------
        collection : str
        hash : NetworkHash, optional
            Made with the collection's motifs and recipe, and with systems. It belongs to your site.
        entry : int, optional
            In place of `hash`, a stored entry's id.
        **options
            Those of `LocalCollection.norm`.

        Returns
        -------
        NormAnswer

        Examples
        --------
        >>> client.norm("study", entry=2, reference={"group": "control"}).reference_size
        20
        """
        body = from_arguments(NormRequest, hash=hash, entry=entry, **options)
        return self._ask(NormAnswer, "POST", f"{collection_path(collection)}/norm", body)

    def outliers(self, collection: str, **options: Unpack[OutliersKeywords]) -> OutliersAnswer:
        """Rank the stored entries from the most unusual, to find the scans that failed.

        Parameters
        ----------
        collection : str
        **options
            Those of `LocalCollection.outliers`.

        Returns
        -------
        OutliersAnswer

        Examples
        --------
        >>> len(client.outliers("study", limit=3).entries)
        3
        """
        body = from_arguments(OutliersRequest, **options)
        return self._ask(OutliersAnswer, "POST", f"{collection_path(collection)}/outliers", body)
