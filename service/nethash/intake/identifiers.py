"""Which columns look as if they say who a patient is. It is a guess, by heading and by content."""

import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from nethash.messages.fields import PERSON_FIELDS
from nethash.support.values import names_a_quantity, simplified, words_of

A_NAME, A_DATE, FREE_TEXT = "a name", "an exact date", "free text"
_A_CONTACT = "a way to reach someone"
_WHOSE = "patient|pat|pt|subject|participant|person|mother|father|parent|guardian|doctor"
_PARTS_OF_A_NAME = "full|first|last|middle|given|family|maiden|sur|fore|f|l|vor|nach"
_HEADINGS = {
    A_NAME: rf"({_WHOSE})?({_PARTS_OF_A_NAME})?names?|.*initials|(pr[eé])?nom|nombre|apellidos?",
    "a birth date": (
        r".*(dob|birthda(te|y)|(date|day)ofbirth|geburts(datum|tag)|naissance|nacimiento)"
        r"|born|birth"
    ),
    "a record number": (
        r".*(mrn|ssn|accession|passport|socialsecurity|insurance(no|number|id)|fallnummer).*|bsn|cpr"
        r"|(medical)?(record|chart|case|nhs|hospital|patient|national)(no|nr|num|number)"
        r"|(patient|pat|national|medicalrecord)id"
    ),
    _A_CONTACT: r".*(phone|email)(no|nr|number|address)?|tel|telefon|mobile|fax",
    "an address": r".*(address|adresse|postcode|postalcode|zipcode)[0-9]?|zip|plz|street|strasse",
}
_CONTENTS = {
    _A_CONTACT: r"\+?[0-9(][0-9()]*([ /-][0-9()]+)+",
    "a record number": r"[A-Za-z]{0,4}[ -]?[0-9]{6,}",
    A_NAME: r"[^\W\d_a-z][^\W\d_]*([-' ,.]+[^\W\d_a-z][^\W\d_]*)+\.?",
    "an address": r"[0-9]+[a-z]? [^\W\d_]{2,} [^\W\d_]{2,}.*",
}
_EMAIL = re.compile(r"[^@\s]@[^@\s]+\.[A-Za-z]{2}")
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    r"(?<![0-9.])((19|20)\d\d([-./ ])\d\d?\3\d\d?|\d\d?([-./ ])\d\d?\4(19|20)\d\d|\d\d?/\d\d?/\d\d"
    rf"|\d\d([-.])\d\d\6\d\d|\d\d?[-./ ]*{_MONTH}[-./ ]*\d\d(\d\d)?"
    rf"|{_MONTH} \d\d?,? \d{{4}})(?!\d)",
    re.IGNORECASE,
)
_DATE_AS_DIGITS = re.compile(r"(?<![0-9.])(19|20)\d\d(0[1-9]|1[0-2])([0-2]\d|3[01])(\d{6})?(?!\d)")
DATE_WORDS = {"date", "dob", "birthdate", "birthday", "scandate", "datum", "dt", "datetime"}
_EVENT_WORDS = {"born", "birth", "scanned", "acquired", "admitted", "died", "onset", "on", "day"}
_TEXT_HEADING = re.compile(
    r".*(notes?|comments?|remarks?|freetext|impression|anamnese|bemerkung(en)?|kommentar)[0-9]*"
)
# A rare value of these may be long, or look like a person's name, and is still only a level.
_CATEGORY_HEADING = re.compile(
    r".*(site|centre|center|hospital|institution|scanner|manufacturer|model|protocol|sequence|task"
    r"|cohort|group|dx|diagnosis|race|ethnicity|education)(name)?"
)
_WORDS_IN_A_SENTENCE = 4
_FEWEST_TO_JUDGE = 3
_SHORTEST = 7
_MEASURES = {"volume", "vol", "icv", "tiv", "etiv", "area", "streamlines", "voxels", "income"}


def private_columns(
    columns: Mapping[str, Sequence[Any]], labels: Collection[str] = PERSON_FIELDS
) -> dict[str, str]:
    """Says what each such column seems to hold, as in {"dob": "a birth date"}.

    The `labels` are there to tell people apart, so a code in one is no sign of a record number.
    """
    kinds = {name: _kind(name, values, name in labels) for name, values in columns.items()}
    return {name: kind for name, kind in kinds.items() if kind}


def identifier_columns(columns: Mapping[str, Sequence[Any]]) -> dict[str, str]:
    """The same without the dates and the people's labels, which a collection may well declare."""
    private = private_columns(columns).items()
    return {name: kind for name, kind in private if kind != A_DATE and name not in PERSON_FIELDS}


def gives_away(text: str, value: Any, kind: str) -> bool:
    """Whether a file's name or another text holds the value, however it is punctuated."""
    words, parts = words_of(text), words_of(str(value))
    if kind == A_NAME:
        if any(map(str.isdigit, parts)):  # such as scan-01 in a column "name"
            return False
        telling = [part for part in parts if len(part) > 2]
        return bool({*telling, "".join(parts), "".join(parts[::-1])}.intersection(words))
    if len("".join(parts)) < 4 or (kind == FREE_TEXT and len(parts) < 2):
        return False
    is_date = len(parts) >= 3 and _DATE.match(str(value))
    orders = itertools.permutations(parts[:3]) if is_date else [tuple(parts)]
    for order in orders:
        spelled = " ?".join(f"0*{p.lstrip('0')}" if p.isdigit() else re.escape(p) for p in order)
        if re.search(rf"\b{spelled}\b", " ".join(words)):
            return True
    return False


def _leaves(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """A hash file's metadata may nest."""
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _leaves(key, inner)
    elif isinstance(value, list):
        for inner in value:
            yield from _leaves(name, inner)
    elif value is not None and not isinstance(value, bool):
        yield name, value


def _kind(name: str, values: Sequence[Any], is_label: bool) -> str | None:
    if kind := _by_heading(name):
        return kind
    texts: dict[str, list[str]] = {}
    for heading, value in _leaves(name, list(values)):
        texts.setdefault(heading, []).append(str(value)[:200])
    for heading, own in texts.items():
        kind = _by_heading(heading) or _by_content(heading, own)
        if kind and (not is_label or kind == A_NAME or any(map(_EMAIL.search, own))):
            return kind
    return None


def _by_heading(name: str) -> str | None:
    heading = simplified(name)
    return next((kind for kind, form in _HEADINGS.items() if re.fullmatch(form, heading)), None)


def _by_content(name: str, texts: list[str]) -> str | None:
    if any(map(_EMAIL.search, texts)):
        return _A_CONTACT
    if _is_free_text(name, texts):
        return _by_form(name, texts) or FREE_TEXT
    return A_DATE if _has_dates(name, texts) else _by_form(name, texts)


def _has_dates(name: str, texts: list[str]) -> bool:
    if any(map(_DATE.search, texts)):
        return True
    if (DATE_WORDS | _EVENT_WORDS).intersection(words_of(name)) and not names_a_quantity(name):
        # Days or seconds since some start, as a spreadsheet writes a date. A year may go.
        return any(re.match("[0-9]{5}", text) for text in texts)
    return sum(bool(_DATE_AS_DIGITS.search(text)) for text in texts) > len(texts) / 2


def _is_free_text(name: str, texts: list[str]) -> bool:
    """A sentence that is said of one person alone, where a category's words repeat."""
    lengths = {text: len(re.findall(r"[^\W\d_]{2,}\S*", text)) for text in texts}
    if _TEXT_HEADING.fullmatch(simplified(name)):
        return any(lengths.values())
    own = [lengths[text] for text, count in Counter(texts).items() if count == 1]
    sentences = sum(length >= _WORDS_IN_A_SENTENCE for length in own)
    if _CATEGORY_HEADING.fullmatch(simplified(name)):
        return sentences >= max(_FEWEST_TO_JUDGE, len(texts) / 4)
    phrases = sum(length > 1 for length in own)
    return sentences > 0 or phrases >= max(_FEWEST_TO_JUDGE, len(texts) / 2)


def _by_form(name: str, texts: list[str]) -> str | None:
    """An identifier differs from person to person, where a site's or a scanner's name repeats."""
    distinct = set(texts)
    is_measure = names_a_quantity(name) or _MEASURES.intersection(words_of(name))
    is_category = _CATEGORY_HEADING.fullmatch(simplified(name))
    if is_measure or is_category or len(distinct) < max(_FEWEST_TO_JUDGE, len(texts) / 4):
        return None
    candidates = [text for text in distinct if len(text) >= _SHORTEST]
    for kind, form in _CONTENTS.items():
        if sum(bool(re.fullmatch(form, text)) for text in candidates) > len(distinct) / 2:
            return kind
    return None
