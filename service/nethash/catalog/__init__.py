"""Who may do and see what, and the audit log. It knows no HTTP.

Most modules hold the use cases of one thing, such as `collections`, `writing` or `questions`. They
pass through `access/`, and share the `index` and the hashing `workers`. A route's guard has checked
the caller's least role before.
"""
