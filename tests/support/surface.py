"""Every name that an outside program can depend on."""

import inspect

import typer

import nethash
from nethash.api.app import create_app
from nethash.catalog.settings import Settings
from nethash.cli.main import build

INTERNAL = "_", "run_", "sides"  # the service's own ways into an index


def python_names():
    for name in nethash.__all__:
        value = getattr(nethash, name)
        yield name
        yield from (f"{name}.{field}" for field in getattr(value, "model_fields", ()))
        functions = {name: value} if inspect.isfunction(value) else {}
        if value in (nethash.Client, nethash.HashIndex, nethash.LocalCollection):
            methods = inspect.getmembers(value, inspect.isfunction)
            functions = {f"{name}.{n}": f for n, f in methods if not n.startswith(INTERNAL)}
        for path, function in functions.items():
            yield from (
                f"{path}({argument})" for argument in inspect.signature(function).parameters
            )


def commands(command=None, path=()):
    """Each command's words and its options."""
    command = command or typer.main.get_command(build())
    if not hasattr(command, "commands"):
        yield " ".join(path), [p.opts for p in command.params if p.opts[0].startswith("-")]
    for name, child in getattr(command, "commands", {}).items():
        yield from commands(child, (*path, name))


def openapi():
    return create_app(Settings()).openapi()


def surface():
    document = openapi()
    names = [f"python {name}" for name in python_names()]
    names += [f"setting {name}" for name in Settings.model_fields]
    for words, options in commands():
        names += [
            f"nethash {words}",
            *(f"nethash {words} {o}" for spellings in options for o in spellings),
        ]
    for path, item in document["paths"].items():
        for method, operation in item.items():
            route = f"{method.upper()} {path}"
            names += [route, *(f"{route} {p['name']}" for p in operation.get("parameters", ()))]
    for name, schema in document["components"]["schemas"].items():
        names += [f"json {name}.{field}" for field in schema.get("properties", ())]
    return sorted(set(names))
