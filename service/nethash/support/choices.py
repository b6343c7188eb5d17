"""The values that options take, in Python, on the command line and in JSON alike."""

from typing import Literal

Symmetrize = Literal["max", "mean"]
Negatives = Literal["zero", "abs", "keep"]
Transform = Literal["fisher-z", "log1p"]
Format = Literal[
    "matrix", "edgelist", "npy", "npz", "mat", "mtx", "graphml", "gml", "gexf", "pajek", "json",
    "xlsx", "cifti", "tu", "afni", "gifti", "r", "parquet", "sif", "gdf", "adjlist", "graph6",
    "lgl",
]  # fmt: skip
Decimal = Literal[".", ","]
Algorithm = Literal["auto", "dense", "sparse"]

Method = Literal["edgeworth", "classic", "normal"]
Alternative = Literal["two-sided", "greater", "less"]
Order = Literal["pvalue", "distance", "similarity"]
Procedure = Literal["factor", "bh", "classic"]
CovariateType = Literal["number", "category", "date"]
CohortMethod = Literal["subjects", "pooled", "adjusted"]
MatrixName = Literal["pvalues", "qvalues", "similarity"]

EntryOrder = Literal[
    "id", "name", "created", "updated", "nodes", "density",
    "-id", "-name", "-created", "-updated", "-nodes", "-density",
]  # fmt: skip

Role = Literal["admin", "contributor", "reader"]
Disclosure = Literal["records", "counts"]
PeerLevel = Literal["cases", "records", "counts"]
PeerState = Literal["answered", "unreachable", "refused", "left-out"]
AuditAction = Literal[
    "nearest", "norm", "outliers", "query", "screen", "compare", "cohorts", "trend", "map",
    "read", "describe", "count", "plot", "export", "check-fields",
    "store", "replace", "change", "delete", "withdraw", "put-atlas", "delete-atlas",
    "create-study", "read-study", "preview-summary", "answer-study", "decline-study",
    "withdraw-summary", "close-study", "delete-study",
    "create-collection", "change-collection", "delete-collection", "create-site", "change-site",
    "invite", "join", "set-member", "remove-member", "renew",
    "add-peer", "remove-peer", "renew-peer",
    "create-key", "confirm-key", "revoke-key", "sign-in", "sign-out", "refused",
    "backup", "restore", "import", "archive-audit",
]  # fmt: skip

QueueName = Literal["quick", "search", "large", "upload", "map"]
"""The queue in which a request waits for its turn; see docs/settings.md."""

PAGE_SIZE = 100
