"""A site's folder and subject table become named entries. Only the site's side imports this.

`gathering` joins `scans` to the `subject_table`, and `outgoing` decides what may leave, by its
`identifiers`. `dictionaries` reads declared fields, and maps a site's columns to them.
"""
