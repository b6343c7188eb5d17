"""An answer becomes a table (`exports`), or a figure or a `page`.

Each kind of answer has a class in `presenters/`, which draws with `plots/`.
"""
