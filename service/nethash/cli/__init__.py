"""Thin commands. `main` lists them, and imports only the module of the one that is run.

`flags` turns models and groups into options and reads their values, `inputs` loads the files that a
command names, and `printing` shows its answer. Every other module holds commands. Only `operating`
loads the server.
"""
