"""Hash networks to a few motif statistics, and test the hashes against each other.

Names load on first use, so that `import nethash` and the command line's help are quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

from nethash.version import __version__ as __version__

if TYPE_CHECKING:
    from nethash.client.client import Client as Client
    from nethash.errors import AuthenticationError as AuthenticationError
    from nethash.errors import BusyError as BusyError
    from nethash.errors import ConflictError as ConflictError
    from nethash.errors import ForbiddenError as ForbiddenError
    from nethash.errors import InputError as InputError
    from nethash.errors import LimitError as LimitError
    from nethash.errors import NethashError as NethashError
    from nethash.errors import NotFoundError as NotFoundError
    from nethash.errors import TooLargeError as TooLargeError
    from nethash.errors import UnavailableError as UnavailableError
    from nethash.hashing.bulk import hash_networks as hash_networks
    from nethash.hashing.entry import Entry as Entry
    from nethash.hashing.files import read_entries as read_entries
    from nethash.hashing.files import read_hashes as read_hashes
    from nethash.hashing.files import write_hashes as write_hashes
    from nethash.hashing.model import NetworkHash as NetworkHash
    from nethash.hashing.pipeline import hash_network as hash_network
    from nethash.hashing.pipeline import hash_scans as hash_scans
    from nethash.inference.cohorts import compare_cohorts as compare_cohorts
    from nethash.inference.index import HashIndex as HashIndex
    from nethash.inference.pairs import compare as compare
    from nethash.inference.pairs import compare_pairs as compare_pairs
    from nethash.inference.similarity import similarity_map as similarity_map
    from nethash.messages.tables import to_csv as to_csv
    from nethash.networks.options import ReadOptions as ReadOptions
    from nethash.networks.reading import read_network as read_network
    from nethash.networks.reading import read_networks as read_networks
    from nethash.networks.recipe import Recipe as Recipe
    from nethash.networks.simulate import GRAPHONS as GRAPHONS
    from nethash.networks.simulate import block_model as block_model
    from nethash.networks.simulate import simulate as simulate

_PUBLIC = {
    "client.client": "Client",
    "errors": (
        "AuthenticationError BusyError ConflictError ForbiddenError InputError LimitError "
        "NethashError NotFoundError TooLargeError UnavailableError"
    ),
    "hashing.bulk": "hash_networks",
    "hashing.entry": "Entry",
    "hashing.files": "read_entries read_hashes write_hashes",
    "hashing.model": "NetworkHash",
    "hashing.pipeline": "hash_network hash_scans",
    "inference.cohorts": "compare_cohorts",
    "inference.index": "HashIndex",
    "inference.pairs": "compare compare_pairs",
    "inference.similarity": "similarity_map",
    "messages.tables": "to_csv",
    "networks.options": "ReadOptions",
    "networks.reading": "read_network read_networks",
    "networks.recipe": "Recipe",
    "networks.simulate": "GRAPHONS block_model simulate",
}
_HOMES = {name: module for module, names in _PUBLIC.items() for name in names.split()}

if not TYPE_CHECKING:
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'nethash' has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(f"nethash.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
