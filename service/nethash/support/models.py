"""Base classes for validated data, and the words for their options and faults."""

from collections.abc import Mapping, Sequence, Set, Sized
from dataclasses import dataclass
from datetime import datetime
from types import NoneType, UnionType
from typing import TYPE_CHECKING, Annotated, Any, TypeVar, Union, get_args, get_origin

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, ValidationError
from pydantic_core import from_json

from nethash import support
from nethash.support.errors import InputError
from nethash.support.words import counted

if TYPE_CHECKING:
    import pandas


M = TypeVar("M", bound=BaseModel)


class Model(BaseModel):
    """An answer. Unknown fields are ignored, so that an older client reads a newer server."""

    model_config = ConfigDict(defer_build=True)  # a command uses a few of hundreds of models


class InputModel(Model):
    """Input. Unknown fields are refused: a misspelt option must not pass for its default."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


def build_models_at_once(model: type[Model] = Model) -> None:
    """For a server, since FastAPI cannot take a model that is still to be built."""
    model.model_config["defer_build"] = False
    model.model_rebuild()
    for subclass in model.__subclasses__():
        build_models_at_once(subclass)


def left_out_if_none(description: str) -> Any:
    return Field(default=None, exclude_if=lambda value: value is None, description=description)


class Tabular:
    """A result that has a table. It comes first among a class's bases, so that its repr is used."""

    def __repr__(self) -> str:
        """Gives the plain fields and the warnings' codes, and only the size of the rest."""
        shown = {name: value for name, value in vars(self).items() if value is not None}
        shown.pop("methods", None)
        parts = (f"{name}={_in_brief(name, value)}" for name, value in shown.items())
        return f"{type(self).__name__}({', '.join(parts)})"

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return support.as_html(self)

    def to_frame(self) -> "pandas.DataFrame":
        """The result's table, as a pandas frame."""
        return support.as_frame(self)


class Note(Model):
    """A remark on how a file was read, or a warning about a result."""

    code: str
    message: str
    values: dict[str, Any] = Field(
        default_factory=dict,
        exclude_if=lambda values: not values,
        description="The names and numbers that the message speaks of.",
    )
    cause: str | None = left_out_if_none(
        "The message without its remedy, where that remedy names an option."
    )


class Doubt(Note):
    """A warning that undermines a finding, for a reason that the headline must give in full."""

    reason: str
    """Completes "In doubt, because ..."."""


def advice(code: str, cause: str, remedy: str, **values: Any) -> Note:
    """A warning for which the dashboard, or a site that answers a study, has another remedy."""
    return Note(code=code, message=f"{cause} {remedy}", cause=cause, values=values)


def _in_brief(name: str, value: Any) -> str:
    if name == "warnings":
        return repr([note.code for note in value])
    if isinstance(value, float):
        return f"{value:.4g}"
    if isinstance(value, str | int):
        return repr(value)
    if isinstance(value, datetime):
        return f"<{value:%Y-%m-%d %H:%M}>"
    if isinstance(value, Sized):
        return f"<{counted(len(value), 'item')}>"
    return f"<{type(value).__name__}>"


NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$"
NAME_RULE = "use up to 64 letters, digits, dots, hyphens and underscores, with no spaces"


class FieldFault(Model):
    """What is wrong with one field. It leaves the value out, since that may be private."""

    path: list[str]
    code: str = Field(description="Such as `missing`, `string_too_long` or `greater_than`.")
    limit: float | None = Field(description="The length or the bound that `code` speaks of.")
    message: str


def _fault(error: Mapping[str, Any]) -> FieldFault:
    path, code = [str(part)[:60] for part in error["loc"]], error["type"]
    context = error.get("ctx", {})
    message = str(error["msg"]).removeprefix("Value error, ").rstrip(".")
    if code == "extra_forbidden":
        message = "no such field; check its spelling or remove it"
    elif code == "missing":
        message = "required, but missing; add it"
    elif code == "string_pattern_mismatch" and path[-1:] == ["cursor"]:
        message = "not one that this route gave; copy the next_cursor of the page before"
    elif context.get("pattern") == NAME_PATTERN:
        code, message = "not_a_name", f"{NAME_RULE}, as in north-hospital"
    limit = next((value for value in context.values() if isinstance(value, int | float)), None)
    return FieldFault(path=path, code=code, limit=limit, message=message)


def bad_fields(errors: Sequence[Mapping[str, Any]]) -> InputError:
    """Puts the first of Pydantic's errors in one line, and keeps them as its `fields`."""
    faults = [*map(_fault, errors[:3])]
    lines = [f"{'.'.join(f.path)}: {f.message}" if f.path else f.message for f in faults]
    more = f" (and {len(errors) - 3} more)" if len(errors) > 3 else ""
    error = InputError("; ".join(lines) + more + ".", reason="bad-field")
    error.fields = faults
    return error


def validated(model: type[M], data: Any) -> M:
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise bad_fields(error.errors(include_url=False, include_input=False)) from None


def from_arguments(model: type[M], **fields: Any) -> M:
    """A request from a function's arguments, of which None means the default."""
    given = {name: value for name, value in fields.items() if value is not None}
    return validated(model, as_json_types(given))


def fields_among(model: type[BaseModel], arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Picks a model's fields from a function's `locals()`, so that each is named only once."""
    return {name: arguments[name] for name in model.model_fields if name in arguments}


def as_json_types(value: Any) -> Any:
    """A caller may also give tuples, sets, and the numbers and arrays of NumPy and pandas."""
    if isinstance(value, Mapping):
        return {name: as_json_types(item) for name, item in value.items()}
    if isinstance(value, list | tuple | Set):
        return [*map(as_json_types, value)]
    kind = getattr(getattr(value, "dtype", None), "kind", None)
    is_time = kind in ("m", "M")  # which would turn into a count of nanoseconds
    return value.tolist() if kind and not is_time else value


def loaded_json(text: bytes) -> Any:
    try:
        return from_json(text.removeprefix(b"\xef\xbb\xbf"))
    except ValueError as error:
        raise InputError(
            f"That is not valid JSON ({error}). Send one UTF-8 JSON object.", reason="bad-body"
        ) from None


@dataclass(frozen=True)
class OptionWords:
    """An option's words and default, read from its model for the command line and the docs."""

    name: str
    kind: Any
    """A plain type, a `Literal` of choices, `list[str]`, or `dict` for a filter or metadata."""
    meaning: str
    default: Any
    """None if there is no default, or if `meaning` describes it."""

    @property
    def default_text(self) -> str:
        if self.default is None or self.default is False:
            return ""
        is_list = isinstance(self.default, list | tuple)
        return ", ".join(self.default) if is_list else str(self.default)


def options_of(model: type[BaseModel]) -> dict[str, OptionWords]:
    return {
        name: OptionWords(
            name,
            _plain_type(field.annotation),
            " ".join((field.description or "").split()),
            None if field.is_required() else field.default,
        )
        for name, field in model.model_fields.items()
    }


def _plain_type(annotation: Any) -> Any:
    origin = get_origin(annotation)
    if origin in (Annotated, Union, UnionType):
        return _plain_type(next(part for part in get_args(annotation) if part is not NoneType))
    plainer = {list: list[str], tuple: list[str], dict: dict, AwareDatetime: datetime}
    return plainer.get(origin or annotation, annotation)
