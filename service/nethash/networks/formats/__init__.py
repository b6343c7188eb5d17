"""The readers. `detect` names a format, and each reader gets a `context`.

A text becomes a `table`, which `tabular` hands to `matrix`, `adjacency` or `edge_list`.
`fast_tables` is a quicker way to the same result.
"""
