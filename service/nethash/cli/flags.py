"""Groups of options that several commands take. Their names are those of Python and JSON."""

import copy
import functools
import inspect
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from inspect import Parameter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, get_args

from typer import Option

from nethash.cli.parsing import parse_fields, parse_filter
from nethash.support.errors import InputError

if TYPE_CHECKING:
    from nethash.client.client import Client
    from nethash.hashing.model import HashOptions
    from nethash.messages.noise import Noise
    from nethash.messages.option_words import OptionWords
    from nethash.networks.systems.atlas import Atlas
    from nethash.networks.systems.matching import Recognition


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
)
_FILTER_SYNTAX = "Write FIELD=VALUE, or use != < <= > >=, or JSON; @site is a field too."
_ASSIGNMENTS = {"covariate_types": "Write it like site=category."}
_NO_COVARIATES = "none"
_ALSO_UNSET = {"reciprocal"}  # off at first, but `collections update` must be able to undo it
# A question's command gets these from its files and its other options.
_NOT_ASKED_BY_NAME = "hash", "entry", "metadata", "motifs", "seed", "matrices"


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
_ADJUSTING = "batch", "covariates", "covariate_types", "linear", "person"


@dataclass(frozen=True)
class FieldsOf:
    """Marks an `Arguments` parameter, which becomes an option for each field of a model."""

    model: str
    """As `module:Class`. It loads only with its command, which keeps the others quick."""
    only: tuple[str, ...] = ()
    prefix: str = ""
    heading: Heading | None = None

    def options(self) -> list["OptionWords"]:
        from nethash.messages.option_words import options_of

        options = options_of(pkgutil.resolve_name(f"nethash.{self.model}"))
        names = self.only or [name for name in options if name not in _NOT_ASKED_BY_NAME]
        return [options[name] for name in names]

    def parameters(self) -> list[Parameter]:
        return [self._parameter(option) for option in self.options()]

    def take(self, values: dict[str, Any]) -> Arguments:
        given = {}
        for option in self.options():
            if (value := values.pop(self.prefix + option.name)) not in (None, []):
                parse = parse_fields if option.name in _ASSIGNMENTS else parse_filter
                given[option.name] = parse(value) if option.kind is dict else value
        if given.get("covariates") == [_NO_COVARIATES]:
            given["covariates"] = []
        return given

    def _parameter(self, option: "OptionWords") -> Parameter:
        name = self.prefix + option.name
        kind = list[str] if option.kind is dict else option.kind
        spellings = _spellings(name)
        if kind is bool and (option.default is not False or name in _ALSO_UNSET):
            spellings = (f"{spellings[0]}/--no-{spellings[0][2:]}",)
        marker = Option(*spellings, help=_help(option), rich_help_panel=self._heading_of(name))
        annotation = Annotated[kind | None, marker]  # type: ignore[valid-type]
        return Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=annotation)

    def _heading_of(self, name: str) -> Heading | None:
        is_question = self.model.startswith(("questions.", "messages.studies"))
        if is_question and name in _SELECTING:
            return Heading.SELECTING
        if is_question and name in _ADJUSTING:
            return Heading.ADJUSTING
        return self.heading


def _help(option: "OptionWords") -> str:
    words = [option.meaning.replace("`", "")]
    if option.kind is dict:
        words.append(_ASSIGNMENTS.get(option.name, _FILTER_SYNTAX))
    if option.kind in (dict, list[str]):
        words.append("Repeat for each.")
    if option.name == "covariates":
        words.append(f"For an empty list, give {_NO_COVARIATES}.")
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
    flag = "--set" if name == "metadata" else _spellings(name)[0]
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


def _spread(function: Callable[..., Any]) -> list[Parameter]:
    parameters = []
    for parameter in inspect.signature(function).parameters.values():
        if isinstance(group := _group_in(parameter), FieldsOf):
            parameters += group.parameters()
        elif group:
            parameters += [_under(group.heading, inner) for inner in _spread(group)]
        else:
            parameters.append(parameter.replace(kind=Parameter.KEYWORD_ONLY))
    return parameters


def _under(heading: Heading | None, parameter: Parameter) -> Parameter:
    if not heading:
        return parameter
    kind, shared_marker = get_args(parameter.annotation)
    marker = copy.copy(shared_marker)
    marker.rich_help_panel = heading
    return parameter.replace(annotation=Annotated[kind, marker])


def _call(function: Callable[..., Any], values: dict[str, Any]) -> Any:
    arguments = {}
    for name, parameter in inspect.signature(function).parameters.items():
        if isinstance(group := _group_in(parameter), FieldsOf):
            arguments[name] = group.take(values)
        else:
            arguments[name] = _call(group, values) if group else values.pop(name)
    return function(**arguments)


Reading = Annotated[Arguments, FieldsOf("networks.options:ReadOptions", heading=Heading.READING)]
Selecting = Annotated[
    Arguments, FieldsOf("messages.questions:Selection", heading=Heading.SELECTING)
]
SystemColumn = Annotated[str | None, Option(help="The table's column of systems.")]
Expiry = Annotated[
    str | None, Option(help="An ISO date or time, in UTC unless it says; or days, as 90d.")
]


@dataclass
class Hashing(Flags):
    heading = Heading.HASHING
    counting: Annotated[Arguments, FieldsOf("hashing.model:HashOptions", ("motifs", "sample"))]
    recipe: Annotated[Arguments, FieldsOf("networks.options:Recipe")]

    def chosen_motifs(self) -> list[str] | None:
        # Commas part names, but belong to an edge list.
        texts = self.counting.get("motifs", ())
        return [name for t in texts for name in ([t] if "-" in t else t.split(","))] or None

    def options(self, base: "HashOptions | None" = None) -> "HashOptions":
        """What these flags leave unsaid comes from `base`."""
        from nethash.hashing.model import HashOptions
        from nethash.support.models import validated

        base = base or HashOptions()
        motifs, recipe = self.chosen_motifs() or base.motifs, dict(base.recipe) | self.recipe
        return validated(
            HashOptions, dict(base) | self.counting | {"motifs": motifs, "recipe": recipe}
        )


@dataclass
class Profiling(Flags):
    heading = Heading.PROFILES
    systems: Annotated[
        Path | None,
        Option(
            metavar="ATLAS",
            help="Gives the hash a profile: a built-in atlas such as aal116, a table of each "
            "region's system, auto to go by labels and file names, or none.",
        ),
    ] = None
    system_column: Annotated[str | None, Option(help="That table's column of systems.")] = None
    atlas: Annotated[
        str | None, Option(help="An atlas that the collection stores, or a built-in one.")
    ] = None

    def chosen_atlas(
        self, reading: Arguments, client: "Client | None" = None, collection: str = ""
    ) -> "Atlas | None":
        from nethash.networks.systems.known import known_atlas
        from nethash.networks.systems.reading import read_atlas

        built_in = known_atlas(self.atlas) if self.atlas and not client else None
        if self.atlas and (self.systems or not (client or built_in)):
            raise InputError("--atlas needs a collection, and takes the place of --systems.")
        if self.system_column and not self.systems:
            raise InputError("--system-column is a column of --systems TABLE. Give that too.")
        if self.atlas and client:
            return client.get_atlas(collection, self.atlas)
        if self.systems and not self.word:
            encoding, sheet = reading.get("encoding"), reading.get("sheet")
            return read_atlas(self.systems, self.system_column, encoding=encoding, sheet=sheet)
        return built_in

    @property
    def word(self) -> str | None:
        """`auto` or `none`, if --systems is that and no file."""
        from nethash.networks.systems.matching import AUTO, NO_SYSTEMS

        word = str(self.systems).lower() if self.systems and not self.systems.is_file() else None
        return word if word in (AUTO, NO_SYSTEMS) else None

    def recognition(self, *, is_expected: bool) -> "Recognition | None":
        """A profile says more of a patient, so it is made unasked only where it `is_expected`."""
        from nethash.networks.systems.matching import NO_SYSTEMS

        if self.word == NO_SYSTEMS:
            return None
        return "use" if self.word or is_expected else "suggest"


@dataclass
class FixedSystems(Flags):
    systems: Annotated[
        str | None,
        Option(
            metavar="standard | TABLE | A,B,...",
            help="Fix the systems: the eight of the built-in atlases, a table's, or these names.",
        ),
    ] = None
    system_column: SystemColumn = None

    def names_and_table(self) -> "tuple[list[str] | None, Atlas | None]":
        from nethash.networks.systems.known import STANDARD, STANDARD_SYSTEMS, known_names
        from nethash.networks.systems.reading import read_atlas

        names, table = None, None
        word = "" if not self.systems or Path(self.systems).is_file() else self.systems
        if "," in word:
            names = [system.strip() for system in word.split(",")]
        elif self.systems and word.lower() != STANDARD:
            table = read_atlas(self.systems, self.system_column)
            names = list(table.systems)
        if word.lower() in (STANDARD, *known_names()):  # so that other sites can use other atlases
            names = list(STANDARD_SYSTEMS)
        return names, table


@dataclass
class JobFlags(Flags):
    heading = Heading.JOBS
    seed: Annotated[int, Option(help="Seeds sampling and smoothing.")] = 0
    jobs: Annotated[
        int | None,
        Option("--jobs", "-j", min=1, help="Processes.  [default: all cores, for a large job]"),
    ] = None
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Hash on this Dask cluster.")
    ] = None
    verbose: Annotated[bool, Option("--verbose", "-v", help="Show every file's notes.")] = False


@dataclass
class TableFlags(Flags):
    heading = Heading.NAMING
    metadata: Annotated[
        Path | None,
        Option(
            metavar="TABLE", help="A table of subjects, whose ids are part of the files' paths."
        ),
    ] = None
    id_column: Annotated[str | None, Option(help="The table's id column.")] = None
    id_pattern: Annotated[
        str | None, Option(metavar="REGEX", help="Where a path has its id, as in 'P([0-9]+)_'.")
    ] = None
    row_order: Annotated[
        bool, Option("--row-order", help="Join one stack's networks to the table's rows in order.")
    ] = False
    mapping: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Puts the table's columns and codes into the declared fields. If there is no such "
            "file, push drafts it.",
        ),
    ] = None


@dataclass
class Naming(TableFlags):
    include: Annotated[
        list[str] | None,
        Option(metavar="PATTERN", help="Only files like '*_relmat.tsv'; repeat for each."),
    ] = None
    exclude: Annotated[
        list[str] | None, Option(metavar="PATTERN", help="No files like this; repeat for each.")
    ] = None
    pool: Annotated[bool, Option("--pool", help="Average each subject's scans.")] = False
    name: Annotated[str | None, Option(help="The entry's name, instead of the file's.")] = None
    metadata_column: Annotated[
        list[str] | None,
        Option(help="Use only this column, even if it is private; repeat for each."),
    ] = None
    pseudonyms: Annotated[
        Path | None,
        Option(metavar="LOOKUP", help="Replace names by keyed pseudonyms, listed in this file."),
    ] = None


@dataclass
class NoiseFlags(Flags):
    setting: Annotated[Arguments, FieldsOf("messages.noise:Noise", prefix="noise_")]
    noise: Annotated[
        bool | None, Option(help="Counts have noise by default. Exact ones show who is stored.")
    ] = None

    def change(self, current: "Noise | None") -> dict[str, Any]:
        """The `noise` argument, or nothing if the flags leave it as it is."""
        if self.noise is False and self.setting:
            raise InputError("--no-noise takes no scale and no questions. Leave one of them out.")
        if self.noise or self.setting:
            return {"noise": dict(current or {}) | self.setting}
        return {"noise": None} if self.noise is False else {}

    def for_newcomers(self, current: "Noise | None") -> dict[str, Any]:
        if self.noise is False:
            raise InputError(
                "Every new member starts with noise. A site chooses exact counts with nethash "
                "members set COLLECTION SITE --no-noise."
            )
        return self.change(current)


@dataclass
class Output(Flags):
    heading = Heading.OUTPUT
    json: Annotated[bool, Option("--json", help="Print JSON.")] = False
    csv: Annotated[bool, Option("--csv", help="Print CSV.")] = False

    @property
    def is_data(self) -> bool:
        return self.json or self.csv


@dataclass
class Server(Flags):
    heading = Heading.SERVICE
    url: Annotated[str | None, Option(help="The service.  [default: NETHASH_URL]")] = None
    key: Annotated[str | None, Option(help="Others can see this option; prefer NETHASH_KEY.")] = (
        None
    )

    def client(self) -> "Client":
        from nethash.client.client import Client

        return Client(self.url, self.key)
