"""The commands and routes that the product offers."""

import typer

from nethash.api.app import create_app
from nethash.catalog.settings import Settings
from nethash.cli.main import build

INTERNAL = "_", "run_", "sides"  # the service's own ways into an index


def commands(command=None, path=()):
    """Each command's words and its options."""
    command = command or typer.main.get_command(build())
    if not hasattr(command, "commands"):
        yield " ".join(path), [p.opts for p in command.params if p.opts[0].startswith("-")]
    for name, child in getattr(command, "commands", {}).items():
        yield from commands(child, (*path, name))


def openapi():
    return create_app(Settings()).openapi()
