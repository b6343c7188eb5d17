"""The commands and routes that the product offers."""

from nethash.api.app import create_app
from nethash.catalog.settings import Settings
from nethash.cli.main import COMMANDS, load_command

INTERNAL = "_", "run_", "sides"  # the service's own ways into an index


def commands():
    """Each command's words and its options."""
    for words in COMMANDS:
        yield words, [p.opts for p in load_command(words).params if p.opts[0].startswith("-")]


def openapi():
    return create_app(Settings()).openapi()
