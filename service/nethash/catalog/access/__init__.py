"""The `caller`, their `membership`, and the `view`, which is the gate to stored entries.

`disclosure` says what each site shows, and `audit` records it. A `holder` answers from an
allowance, for members and peers alike. `spending` keeps the accounts and states the guarantee.
"""
