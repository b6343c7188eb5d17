"""The `tables`, their `rows`, and transactions on the `database`.

`event_rows` keeps the audit log, `versions` a collection's history, and `migrate` the schema.
"""
