"""A file or an object becomes a prepared network.

`reading` is the way in. It picks a reader in `formats/`, and `network` cleans the result and
applies the recipe of `options`. `systems/` holds the atlases.
"""
