"""Words for numbers, lists, features and options, as every interface writes them."""

import re
from collections.abc import Callable, Collection, Sequence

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


_OPTION = re.compile(r"`([a-z_]+)(?:=([^`]+))?`")


def spell_options(message: str, spell: Callable[[str, str | None], str | None]) -> str:
    """A message marks an option as `name` or `name=value`, which an interface may spell anew."""
    return _OPTION.sub(lambda mark: spell(mark[1], mark[2]) or mark[0], message)
