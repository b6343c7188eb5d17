"""The readers. `text` tells what a file's bytes are, and each reader gets a `context`.

Delimited text becomes a `table`, which `tabular` hands to `matrix`, `adjacency` or `edge_list`.
`edge_columns` finds what an edge list's columns hold, and `shapes` what an array of numbers is.
The readers of graphs collect `records`. The other modules are named after the files that they read.
"""
