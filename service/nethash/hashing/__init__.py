"""A network becomes a hash, whose format is in `model`.

`pipeline` goes from a source to its hashes. `hasher` samples the `motifs`, or counts them by
`exact` or `sparse`. `bulk` shares the work among `worker` processes or on a Dask cluster.
An `entry` is a hash with a name, and `files` hold either.
"""
