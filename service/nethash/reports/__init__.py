"""An answer becomes a table, a figure or a page."""
