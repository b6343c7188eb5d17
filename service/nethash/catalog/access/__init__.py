"""The `caller`, their `membership`, and the `view`, which is the gate to stored entries.

`disclosure` says what each site shows, and `audit` records it. A `holder` answers from an
allowance, for a member's `noisy_counts` and for peers alike, and `spending` states the guarantee.
"""
