"""A site's folder and subject table become named entries. Only the site's side imports this.

`gathering` joins `scans` to the `subject_table`, and `outgoing` decides what may leave, by its
`identifiers` or by a `mapping` into the fields that `dictionaries` declare.
"""
