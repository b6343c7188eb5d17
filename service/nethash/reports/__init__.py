"""An answer becomes a table (`exports`), one of the `figures`, or a `page`.

Each kind of answer has a class in `presenters/`, which draws with `plots/`. The dashboard
shares their `appearance`.
"""
