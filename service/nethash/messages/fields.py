"""A collection's declared fields, whether a value fits one, and whose scan an entry is."""

import math
import re
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from nethash.hashing.entry import Line
from nethash.support.errors import InputError
from nethash.support.models import InputModel
from nethash.support.values import (
    cell_text,
    days_in,
    names_a_code,
    names_a_quantity,
    number_in,
    open_range,
    spelling_key,
)
from nethash.support.words import listed

PERSON = "person"
PERSON_FIELDS = PERSON, "participant_id"
_KEY = r"sub(?:j|ject)?(?:-|[_ ]?(?=[0-9]))"
# In sub-control-01 the number belongs to the label, or all the controls would be one person.
_IN_A_NAME = re.compile(rf"(?<![^\W_]){_KEY}([^\W\d_]+[-_][0-9]+(?![^\W_])|[^\W_]+)", re.IGNORECASE)
_LEADING_KEY = re.compile(_KEY)


def person_of(name: str, metadata: Mapping[str, Any]) -> str | None:
    """Finds an entry's person by the default rule. None means a person of its own."""
    labels = (person_label(metadata.get(field)) for field in PERSON_FIELDS)
    return next(filter(None, labels), None) or label_in(name)


def label_in(name: str) -> str | None:
    """What follows `sub-` in a name."""
    found = _IN_A_NAME.search(name)
    return person_label(found[1]) if found else None


def person_label(value: Any) -> str | None:
    """Spells sub-01, 01 and 1 in one way, since tables and file names use all three."""
    if value is None:
        return None
    is_whole = isinstance(value, float) and value.is_integer()
    text = str(int(value) if is_whole else value).strip().casefold()
    if key := _LEADING_KEY.match(text):
        text = text[key.end() :]
    if text.isdigit():
        return text.lstrip("0") or "0"
    return None if text in ("", "n/a", "na", "none", "unknown") else text


FieldType = Literal["number", "category", "date", "person", "text"]
MOST_LEVELS = 200
UNDECLARED = "is not a declared field"
_LONGEST_SHOWN = 40


class MisfitError(InputError):
    """Its text completes a sentence about the value, such as "is over 120 years"."""


class DeclaredField(InputModel):
    """What one metadata field means at every site."""

    type: FieldType
    """A `number`, a `category`, a `date`, the label of a `person`, or any `text`."""
    unit: Line | None = None
    """A number's unit, such as years."""
    minimum: float | None = None
    """The least number that is possible."""
    maximum: float | None = None
    """The greatest number that is possible."""
    levels: dict[Line, Annotated[list[Line], Field(max_length=50)]] | None = Field(
        default=None, max_length=MOST_LEVELS
    )
    """A category's values, each with its other spellings. A plain list of values works too."""
    nuisance: bool = Field(default=False, exclude_if=lambda is_one: not is_one)
    """Like head motion, it can fake a finding. A question that forgets it is checked for that."""
    controls: Line | None = Field(default=None, exclude_if=lambda level: level is None)
    """The level of a category that means the controls. They are then the default `reference`."""

    @field_validator("controls", mode="before")
    @classmethod
    def _as_text(cls, level: Any) -> Any:
        return _text(level)

    @field_validator("levels", mode="before")
    @classmethod
    def _as_texts(cls, levels: Any) -> Any:
        if isinstance(levels, list | tuple):
            if not all(isinstance(level, Hashable) for level in levels):
                raise ValueError(
                    'a level is one value; give ["male", "female"], or {"male": ["m"]} for other '
                    "spellings"
                )
            return {_text(level): [] for level in levels}
        if not isinstance(levels, Mapping):
            return levels
        return {_text(level): _texts(others) for level, others in levels.items()}

    @model_validator(mode="after")
    def _fits_its_type(self) -> Self:
        if self.type != "number" and (self.unit, self.minimum, self.maximum) != (None,) * 3:
            raise ValueError("only a number has a unit, a minimum or a maximum; remove them")
        if self.type != "category" and (self.levels or self.controls):
            raise ValueError("only a category has levels or controls; remove them")
        if self.controls and self.levels and spelling_key(self.controls) not in self._level_of:
            raise ValueError(f"the controls must be a level; choose from {listed([*self.levels])}")
        if self.minimum is not None and self.maximum is not None and self.minimum > self.maximum:
            raise ValueError("the minimum is over the maximum; swap them")
        for level, others in (self.levels or {}).items():
            for spelling in (level, *others):
                if (other := self._level_of[spelling_key(spelling)]) != level:
                    raise ValueError(f"{spelling!r} spells both {level} and {other}; keep one")
        return self

    @cached_property
    def _level_of(self) -> dict[str, str]:
        levels = (self.levels or {}).items()
        return {spelling_key(text): level for level, others in levels for text in (level, *others)}

    def fit(self, value: Any) -> Any:
        """Returns the value as it is stored, or raises `MisfitError`."""
        if isinstance(value, list | dict):
            raise MisfitError("is not a single value")
        if value is None or self.type == "person":
            return value
        if self.type == "number":
            return self._number(value)
        if self.type == "date":
            if math.isnan(days_in(value)):
                raise MisfitError("is not a date like 2020-01-27")
            return value[: len("2020-01-27")]
        if not self.levels:
            return _text(value)
        if (level := self._level_of.get(spelling_key(value))) is None:
            raise MisfitError(f"is not one of {listed(list(self.levels))}")
        return level

    def _number(self, value: Any) -> Any:
        capped, number = open_range(value), number_in(value)
        if not capped and math.isnan(number):
            raise MisfitError("is not a number")
        (least, greatest), unit = capped or (number, number), f" {self.unit}" if self.unit else ""
        if self.minimum is not None and greatest < self.minimum:
            raise MisfitError(f"is under {self.minimum:g}{unit}")
        if self.maximum is not None and least > self.maximum:
            raise MisfitError(f"is over {self.maximum:g}{unit}")
        if capped or not isinstance(value, str):
            return value
        return int(number) if number.is_integer() else number


def _text(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    return cell_text(value) if isinstance(value, str | int | float) else value


def _texts(spellings: Any) -> list[Any]:
    several = spellings if isinstance(spellings, list | tuple) else [spellings]
    return [_text(spelling) for spelling in several if spelling is not None]


def _usable(fields: dict[str, DeclaredField]) -> dict[str, DeclaredField]:
    people = [name for name, field in fields.items() if field.type == "person"]
    if len(people) > 1:
        raise ValueError(f"only one field can be the person, and {listed(people)} are; keep one")
    if len(groups := [name for name, field in fields.items() if field.controls]) > 1:
        raise ValueError(f"only one field can name the controls, and {listed(groups)} do; keep one")
    if PERSON in fields and people != [PERSON]:
        raise ValueError(f"the field {PERSON} links a person's scans; give it the type person")
    if any(name.startswith("@") for name in fields):
        raise ValueError("a field's name cannot begin with @; rename it")
    return fields


Fields = Mapping[str, DeclaredField]
FieldsLike = Mapping[str, DeclaredField | Mapping[str, Any]]
Declared = Annotated[dict[Line, DeclaredField], Field(max_length=1000), AfterValidator(_usable)]
_ANY_PERSON = DeclaredField(type="person")


class Declaration(InputModel):
    fields: Declared


def person_field(fields: Fields) -> str | None:
    return next((name for name, field in fields.items() if field.type == "person"), None)


def fit_all(fields: Fields, metadata: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, str]]:
    """Returns the values that fit, as they are stored, and why each other field does not.

    Every collection takes `person`, since repeated scans must stay linked.
    """
    fitting, reasons = {}, {}
    for name, value in metadata.items():
        field = fields.get(name, _ANY_PERSON if name == PERSON else None)
        try:
            if not field and value is not None:
                raise MisfitError(UNDECLARED)
            fitting[name] = field and field.fit(value)
        except MisfitError as misfit:
            reasons[name] = str(misfit)
    if (own := person_field(fields)) in fitting:
        fitting[PERSON] = fitting[own]
    return fitting, reasons


def conformed(fields: Fields, metadata: dict[str, Any]) -> dict[str, Any]:
    """Returns metadata as a collection with these fields stores them, or refuses them."""
    if not fields:
        return metadata
    fitting, reasons = fit_all(fields, metadata)
    if reasons:
        # Without the values, which may be the very identifiers that must not be kept.
        faults = [f"{name} {reason}" for name, reason in reasons.items()]
        raise InputError(
            f"The metadata do not fit the collection: {'; '.join(faults[:10])}. Correct them or "
            f"leave them out. Its fields are {listed(list(fields), 20)}.",
            reason="metadata-do-not-fit",
        )
    return fitting


def shown(value: Any) -> str:
    text = str(value)
    return repr(text if len(text) <= _LONGEST_SHOWN else f"{text[:_LONGEST_SHOWN]}…")


USUAL_MARKERS = -99, -999, -9999, -99999, 9999, 99999
_MARKERS = {*USUAL_MARKERS, 999}
_FAR = 5  # times the largest of the other numbers
_NUMBER_WITH_WORDS = re.compile(r"(^|[\s~≈])[0-9]+([.,][0-9]+)?($|[\s?])")


def is_marker(name: str, value: Any, column: Iterable[Any]) -> bool:
    """Whether a value such as -999 can only mean that there is none."""
    if type(value) not in (int, float) or value not in _MARKERS or names_a_code(name):
        return False
    if value > 0 and not names_a_quantity(name):
        return False
    if not (others := [n for n in map(number_in, column) if n == n and n not in _MARKERS]):
        return bool(value < 0)
    return bool(value < 0 <= min(others) or abs(value) > _FAR * max(map(abs, others)))


def _is_numeric(value: Any) -> bool:
    return (number := number_in(value)) == number or bool(open_range(value))


def _is_suspect(name: str, value: Any) -> bool:
    if not isinstance(value, str):
        return type(value) in (int, float) and value in _MARKERS
    if not any(map(str.isdigit, value[:40])) or _is_numeric(value):
        return False
    if names_a_code(name) or name in PERSON_FIELDS:
        return False
    return names_a_quantity(name) or bool(_NUMBER_WITH_WORDS.search(value))


def _is_left_to_its_declaration(fields: Fields, name: str, value: Any) -> bool:
    if not (field := fields.get(name)):
        return False
    if field.type != "number" or isinstance(value, str):
        return True
    return (field.minimum if value < 0 else field.maximum) is not None


def first_stray(
    rows: Sequence[Mapping[str, Any]],
    fields: Fields,
    stored: Callable[[], Sequence[Mapping[str, Any]]] = list,
) -> tuple[int, str, str] | None:
    """Gives its row, its field and its fault. `stored` rows are read only if a value is suspect."""
    suspects: dict[str, dict[Any, int]] = {}
    for position, row in enumerate(rows):
        for name, value in row.items():
            if _is_suspect(name, value) and not _is_left_to_its_declaration(fields, name, value):
                suspects.setdefault(name, {}).setdefault(value, position)
    columns: dict[str, list[Any]] = {name: [] for name in suspects}
    if not suspects:
        return None
    for row in [*rows, *stored()]:
        for name in row.keys() & columns.keys():
            if row[name] is not None:
                columns[name].append(row[name])
    for name, column in columns.items():
        holds_numbers = sum(map(_is_numeric, column)) > len(column) / 2
        for value, position in suspects[name].items():
            if isinstance(value, str) and holds_numbers:
                return position, name, "is not a plain number, as most of that field's values are"
            if is_marker(name, value, column):
                return position, name, "looks like a code for no value"
    return None
