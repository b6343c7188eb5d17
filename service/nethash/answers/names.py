"""Finds the entry that someone means: by its id, by its name, or by SITE/NAME."""

import numpy as np

from nethash.answers.records import Records
from nethash.arrays import Ints, Mask, smallest

_MOST_CHOICES, _SEARCHED_FOR_HINTS = 5, 20_000


def is_id(text: str) -> bool:
    return text.isascii() and text.isdecimal() and len(text) < 16 and int(text) > 0


def meant_by(records: Records, visible: Mask, text: str) -> Ints:
    """The positions that the text could stand for. A number is tried as an id first."""
    if is_id(text) and len(by_id := np.flatnonzero(visible & (records.ids == int(text)))):
        return by_id
    meant = np.zeros_like(visible)
    meant[records.names.positions_of(text, len(visible))] = True
    site, _, name = text.partition("/")
    for position in records.names.positions_of(name, len(visible)) if name else ():
        meant[position] |= records.site_names.get(int(records.sites[position])) == site
    return records.in_id_order(meant & visible)


def named_alike(records: Records, visible: Mask, text: str) -> Ints:
    searched, wanted = (
        smallest(records.ids, visible, _SEARCHED_FOR_HINTS, records.ids),
        text.casefold(),
    )
    alike = [k for k in searched.tolist() if wanted in records.names[k].casefold()]
    return np.array(alike, np.intp)


def shown_choices(positions: Ints) -> Ints:
    return positions[:_MOST_CHOICES]


def choices(records: Records, positions: Ints) -> str:
    described = map(records.describe, shown_choices(positions).tolist())
    names = [f"{e['site']}/{e['name']} (id {e['id']})".removeprefix("/") for e in described]
    return ", ".join(names) + (" and others" if len(positions) > len(names) else "")
