"""A command's parameters become options, named as in Python and JSON, and their values are read.

Beside Typer's own markers, a parameter may be `Annotated` with just its help, or with `FieldsOf` a
model. Or its type may be a group of `Flags`.
"""

import copy
import functools
import inspect
import json
import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from inspect import Parameter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, get_args, get_origin

from typer import Context, Option

from nethash.support.errors import InputError

if TYPE_CHECKING:
    from nethash.client.client import Client
    from nethash.support.models import OptionWords

Arguments = dict[str, Any]
"""The options that the user set. Their defaults live in the models alone."""

_SPELLINGS = {
    "covariates": ("--covariate", "--covariates"),
    "covariate_types": ("--covariate-type", "--covariate-types"),
    "motifs": ("--motif", "--motifs"),
    "sites": ("--site", "--sites"),
}
_IN_MESSAGES = (
    *("ask", "atlas", "by_shape", "covariate_types", "cursor", "give", "limit", "metadata"),
    *("person_field", "reference", "replace", "site", "system_column", "systems"),
    *("exclude", "id_column", "id_pattern", "include", "mapping", "metadata_column", "name"),
    *("jobs", "pool", "pseudonyms", "row_order", "scheduler", "against", "record", "disclosure"),
)
_FILTER_SYNTAX = "Write FIELD=VALUE, or use != < <= > >=, or JSON; @site is a field too."
_ASSIGNMENTS = {"covariate_types": "Write it like site=category."}
_EMPTY_LIST, _MAY_BE_EMPTY = "none", ("covariates", "scanners")
_ALSO_UNSET = {"reciprocal"}  # off at first, but `collections update` must be able to undo it
# A command gets these from its arguments, its files and its other options.
_NOT_ASKED_BY_NAME = "hash", "entry", "metadata", "motifs", "seed", "matrices", "name", "cards"

_CLAUSE = re.compile(r"([^=!<>]+?)\s*(!=|<=|>=|==?|<|>)\s*(.*)", re.DOTALL)
_NUMBER = re.compile(r"[-+−]?([0-9]{1,15}([.,][0-9]*)?|[.,][0-9]+)")
_MAY_BE_THOUSANDS = re.compile(r"[-+−]?[1-9][0-9]{0,2}(,[0-9]{3})+")
_OPERATORS = {"<": "lt", "<=": "lte", ">": "gt", ">=": "gte"}


class Heading(StrEnum):
    """The sections of a command's help, in their order."""

    OWN = "Options"
    SELECTING = "Choosing entries"
    ADJUSTING = "Adjusting for other influences"
    OUTPUT = "Printing and saving"
    SERVICE = "Reaching the service"
    NAMING = "Choosing files and joining a table of subjects"
    PROFILES = "Profiles of brain systems"
    HASHING = "Hashing"
    READING = "Reading files"
    JOBS = "Running the job"


_SELECTING = "filter", "sites", "min_nodes", "max_nodes", "min_density", "max_density"
_ADJUSTING = "batch", "scanners", "covariates", "covariate_types", "linear", "person"
_HEADINGS = dict.fromkeys(_SELECTING, Heading.SELECTING)
_HEADINGS |= dict.fromkeys(_ADJUSTING, Heading.ADJUSTING)


@dataclass(frozen=True)
class FieldsOf:
    """Marks an `Arguments` parameter, which becomes an option for each field of a model."""

    model: Any
    only: tuple[str, ...] = ()
    prefix: str = ""
    heading: Heading | None = None

    def options(self) -> list["OptionWords"]:
        from nethash.support.models import options_of  # the menus do without Pydantic

        options = options_of(self.model)
        names = self.only or [name for name in options if name not in _NOT_ASKED_BY_NAME]
        return [options[name] for name in names]

    def take(self, values: dict[str, Any]) -> Arguments:
        given = {}
        for option in self.options():
            if (value := values.pop(self.prefix + option.name)) not in (None, []):
                given[option.name] = _parsed(option, value)
        return given

    def parameter(self, option: "OptionWords", heading: Heading | None) -> Parameter:
        name = self.prefix + option.name
        kind = {dict: list[str], datetime: str}.get(option.kind, option.kind)
        spellings = _spellings(name)
        if kind is bool and (option.default is not False or name in _ALSO_UNSET):
            spellings = (f"{spellings[0]}/--no-{spellings[0][2:]}",)
        heading = self.heading or _HEADINGS.get(name, heading)
        marker = Option(*spellings, help=_help(option), rich_help_panel=heading)
        annotation = Annotated[kind | None, marker]  # type: ignore[valid-type]
        return Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def _parsed(option: "OptionWords", value: Any) -> Any:
    if option.kind is datetime:
        return _parse_moment(value, past=option.name != "expires")
    if option.name in _MAY_BE_EMPTY and value == [_EMPTY_LIST]:
        return []
    if option.name in _ASSIGNMENTS:
        return parse_fields(value)
    return parse_filter(value) if option.kind is dict else value


def _help(option: "OptionWords") -> str:
    words = [option.meaning.replace("`", "")]
    if option.kind is dict:
        words.append(_ASSIGNMENTS.get(option.name, _FILTER_SYNTAX))
    if option.kind is datetime:
        words.append("Write 2030-01-31, a time in UTC or with its zone, or days, as 7d.")
    if option.kind in (dict, list[str]):
        words.append("Repeat for each.")
    if option.name in _MAY_BE_EMPTY:
        words.append(f"For an empty list, give {_EMPTY_LIST}.")
    if option.default_text:
        words.append(f" [default: {option.default_text}]")
    return " ".join(words)


@dataclass
class Flags:
    """A group of options. As a command's parameter, it is spread into its fields."""

    heading: ClassVar[Heading | None] = None
    """Where the help lists them, if not among the command's own."""


def as_flag(name: str, value: str | None) -> str | None:
    """Spells an option that a message names. Gives None for a word that is no option."""
    from nethash.networks.options import ReadOptions

    if name not in (*ReadOptions.model_fields, *_IN_MESSAGES):
        return None
    flag = _spellings(name)[0]
    if value and name in ("metadata", "covariate_types"):
        ((field, given),) = json.loads(value).items()
        return f"{'--set' if name == 'metadata' else flag} {field}={given}"
    if value == "false":
        return f"--no-{flag[2:]}"
    return flag if value in (None, "true") else f"{flag} {value}"


def _spellings(name: str) -> tuple[str, ...]:
    return _SPELLINGS.get(name, (f"--{name.replace('_', '-')}",))


def with_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Gives Typer the command with its groups of options spread out."""

    @functools.wraps(command)
    def run(**values: Any) -> None:
        _call(command, values)

    parameters = _spread(command)
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _group_in(parameter: Parameter) -> "FieldsOf | type[Flags] | None":
    kind = parameter.annotation
    if isinstance(kind, type) and issubclass(kind, Flags):
        return kind
    return next((m for m in getattr(kind, "__metadata__", ()) if isinstance(m, FieldsOf)), None)


def _spread(function: Callable[..., Any], heading: Heading | None = None) -> list[Parameter]:
    parameters = []
    for parameter in inspect.signature(function).parameters.values():
        if isinstance(group := _group_in(parameter), FieldsOf):
            parameters += [group.parameter(option, heading) for option in group.options()]
        elif group:
            parameters += _spread(group, group.heading)
        else:
            annotation = _for_typer(parameter, heading)
            parameters.append(parameter.replace(kind=Parameter.KEYWORD_ONLY, annotation=annotation))
    return parameters


def _for_typer(parameter: Parameter, heading: Heading | None) -> Any:
    if get_origin(parameter.annotation) is not Annotated:
        return parameter.annotation
    kind, marker = get_args(parameter.annotation)
    if isinstance(marker, str):
        # Unless it is spelt out, Typer gives every switch a --no- form.
        spellings = _spellings(parameter.name) if parameter.default is False else ()
        marker = Option(*spellings, help=marker)
    marker = copy.copy(marker)  # other commands may share it
    marker.rich_help_panel = heading
    return Annotated[kind, marker]


def _call(function: Callable[..., Any], values: dict[str, Any]) -> Any:
    arguments = {}
    for name, parameter in inspect.signature(function).parameters.items():
        if isinstance(group := _group_in(parameter), FieldsOf):
            arguments[name] = group.take(values)
        else:
            arguments[name] = _call(group, values) if group else values.pop(name)
    return function(**arguments)


_SET = Option("--set", metavar="FIELD=VALUE", help="The scan's batch, person or a covariate.")
ScanFields = Annotated[list[str] | None, _SET]
OutputFile = Annotated[Path | None, Option("--output", "-o", help="[default: standard output]")]
Url = Annotated[str | None, "The service.  [default: NETHASH_URL]"]


@dataclass
class Server(Flags):
    heading = Heading.SERVICE
    context: Context
    url: Url = None
    key: Annotated[str | None, "Others can see this option; prefer NETHASH_KEY."] = None

    @functools.cached_property
    def client(self) -> "Client":
        """It closes when the command ends. A command that needs no service never loads it."""
        from nethash.client.client import Client

        return self.context.with_resource(Client(self.url, self.key))


@dataclass
class Output(Flags):
    heading = Heading.OUTPUT
    json: Annotated[bool, "Print JSON."] = False
    csv: Annotated[bool, "Print CSV."] = False

    @property
    def is_data(self) -> bool:
        return self.json or self.csv


def parse_filter(clauses: Iterable[str]) -> dict[str, Any]:
    """Values for one field are alternatives; everything else must hold together."""
    filter: dict[str, Any] = {}
    for clause in clauses:
        if clause.lstrip().startswith("{"):
            given = _json_object(clause)
            if twice := [name for name in given if filter.get(name, given[name]) != given[name]]:
                raise InputError(f"Two filters name {twice[0]}. Put its conditions in one.")
            filter |= given
            continue
        if not (match := _CLAUSE.fullmatch(clause.strip())):
            raise InputError(f"{clause!r} is not a filter. Write it like group=control or age>=40.")
        field, operator, text = match.groups()
        value = _parse_value(text)
        # A shell cannot tell the number 30 from the text "30", so either matches.
        if isinstance(value, str) and value == text:
            value = _as_people_write_numbers(text, is_bound=operator in _OPERATORS)
        values = [value] if isinstance(value, str) else [value, text]
        wanted = filter.setdefault(field, [] if operator in ("=", "==") else {})
        if isinstance(wanted, list) and operator in ("=", "=="):
            wanted += values
        elif isinstance(wanted, dict) and operator == "!=":
            earlier = wanted.get("ne", [])  # JSON may have given a single value
            wanted["ne"] = (earlier if isinstance(earlier, list) else [earlier]) + values
        elif isinstance(wanted, dict) and operator in _OPERATORS:
            bound = _OPERATORS[operator]
            both = wanted.get(bound, value), value
            tightest = max if ">" in operator else min
            try:
                wanted[bound] = value if None in both else tightest(both)
            except TypeError:
                message = f"The filter bounds {field} by a number and by text. Use one kind."
                raise InputError(message) from None
        else:
            raise InputError(f"The filter gives {field} both a value and a bound. Use one kind.")
    return filter


def _as_people_write_numbers(text: str, *, is_bound: bool) -> Any:
    """Reads .2, +40 and 40,5. Leading zeros mark a code, except in a bound."""
    if is_bound and _MAY_BE_THOUSANDS.fullmatch(text):
        raise InputError(f"The comma in {text} could mark decimals or thousands. Leave it out.")
    if not _NUMBER.fullmatch(text) or (not is_bound and re.match("0[0-9]", text)):
        return text
    number = float(text.replace(",", ".").replace("−", "-"))
    return int(number) if number.is_integer() else number


def parse_fields(clauses: Iterable[str]) -> dict[str, Any]:
    fields = {}
    for clause in clauses:
        field, equals, text = clause.partition("=")
        if not field or not equals:
            raise InputError(f"{clause!r} sets nothing. Write it like age=42.")
        fields[field] = _parse_value(text)
    return fields


def _parse_value(text: str) -> Any:
    """A JSON number, truth value, null or quoted string; anything else is text."""
    try:
        value = json.loads(text)
    except (ValueError, RecursionError):
        return text
    if isinstance(value, int | float) and not (abs(value) < 2**53 and math.isfinite(value)):
        return text
    return text if isinstance(value, list | dict) else value


def _json_object(text: str) -> dict[str, Any]:
    try:
        return dict(json.loads(text))
    except (ValueError, RecursionError) as error:
        raise InputError(f"The filter is not valid JSON ({error}). Check its quotes.") from None


def _parse_moment(text: str, *, past: bool) -> datetime:
    """An ISO date or time, or a number of days from now."""
    try:
        if text.endswith("d"):
            return datetime.now(UTC) + timedelta(days=int(text[:-1]) * (-1 if past else 1))
        moment = datetime.fromisoformat(text)
    except (ValueError, OverflowError):
        raise InputError(f"{text!r} is not a time. Write it like 2030-01-31, or 90d.") from None
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)
