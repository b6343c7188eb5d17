"""Words for numbers, lists, features and options, as every interface writes them."""

from collections.abc import Collection, Sequence
from contextvars import ContextVar

from nethash.support.errors import InputError


def counted(count: int, singular: str, plural: str | None = None) -> str:
    return f"{count:,} {singular if count == 1 else plural or singular + 's'}"


def people_and_scans(people: int, scans: int) -> str:
    return f"{counted(people, 'person', 'people')} with {counted(scans, 'scan')}"


def listed(names: Sequence[object], most: int = 12) -> str:
    shown = ", ".join(str(name)[:60] for name in names[:most])
    return shown + (f" and {len(names) - most} more" if len(names) > most else "")


FEATURE_NAMES = {
    "log_density": "Log density",
    "triangle": "Triangles",
    "vshape": "V-shapes",
    "threestar": "Three-stars",
    "fourcycle": "Four-cycles",
    "nodes": "Nodes",
    "mean_degree": "Mean degree",
    "clustering": "Clustering",
    "unevenness": "Unevenness of degree",
}


def feature_words(name: str) -> str:
    first, is_block, second = name.partition(":")
    if not is_block:
        return FEATURE_NAMES.get(name, name)
    return f"Within {first}" if first == second else f"{first} with {second}"


def feature_key(name: str, known: Collection[str]) -> str:
    """Takes a feature's key, such as Default:Limbic, or the name that tables give it."""
    keys = {feature_words(key).casefold(): key for key in known}
    if not (key := name if name in known else keys.get(name.casefold())):
        choices = f"Choose from {listed([*known], 50)}" if known else "There are none yet"
        raise InputError(f"No feature {name!r} was tested. {choices}.")
    return key


def joined_by_and(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


COMMAND_LINE = "(command line)"
"""Ends the User-Agent of nethash's own commands, to which a service speaks of flags."""
over_http: ContextVar[bool] = ContextVar("over_http", default=False)
_HTTP_NAMES = {"systems": "atlas"}


def flag(name: str, value: object = None) -> str:
    """Gives `--weight none` or `weight=none`. True and False are the two states of a switch."""
    is_switch = isinstance(value, bool)
    if over_http.get():
        setting = "" if value is None else f"={str(value).lower() if is_switch else value}"
        return f"`{_HTTP_NAMES.get(name, name)}{setting}`"
    prefix = "--no-" if value is False else "--"
    spelled = prefix + name.replace("_", "-")
    return spelled if value is None or is_switch else f"{spelled} {value}"
