"""An answer becomes a table or a figure."""
