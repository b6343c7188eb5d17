"""A study, which travels to the sites, and the summary that each one returns."""

import hashlib
import json
from datetime import datetime
from functools import lru_cache
from typing import Annotated, Any, Final, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from nethash.hashing.entry import Line
from nethash.hashing.model import HashOptions
from nethash.inference.options import Direction, Level
from nethash.messages.fields import PERSON, Declaration, Declared, Fields
from nethash.messages.filters import EACH_ENTRY, SITE, Filter, Name, StoredFilter
from nethash.messages.participants import MOST_NUISANCE_FIELDS, Described, Group, Imbalance, People
from nethash.messages.questions import FitOptions, Selection
from nethash.networks.options import Recipe
from nethash.support.models import InputModel, Model, Note, Tabular, left_out_if_none
from nethash.support.words import listed

STUDY_FORMAT: Final = "nethash-study/1"
SUMMARY_FORMAT: Final = "nethash-summary/2"
FIRST_SUMMARY_FORMAT: Final = "nethash-summary/1"
MOST_FEATURES = 1 + 29 + 528  # the density, the motifs, and the blocks of one profile

Digest = Annotated[str, Field(pattern=r"^[0-9a-f]{64}$")]
ShortDigest = Annotated[str, Field(pattern=r"^[0-9a-f]{16}$")]
# The bounds keep every product finite when summaries are combined.
Positive = Annotated[float, Field(strict=True, ge=1e-50, le=1e50)]
Concern = Literal[
    "outliers",
    "unequal-sizes",
    "little-overlap",
    "nearly-confounded",
    "covariate-suspect",
    "site-looks-shuffled",
    "most-left-out",
]
_SummaryFormat = Literal["nethash-summary/1", "nethash-summary/2"]
SiteState = Literal["waiting", "answered", "declined"]
SeenState = Literal[SiteState, "closed"]


@lru_cache(maxsize=4)
def _declared_in(text: str) -> Fields:
    return Declaration.model_validate({"fields": json.loads(text)}).fields


def digest_of(content: Any) -> str:
    """The same for every way of writing the same JSON."""
    text = json.dumps(_with_whole_numbers(content), sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def _with_whole_numbers(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _with_whole_numbers(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_with_whole_numbers(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _known_formats(newest: str, *older: str) -> BeforeValidator:
    def check(found: Any) -> Any:
        if found not in (newest, *older):
            raise ValueError(
                f"this is {str(found)[:30]!r}, and {newest} is needed. Check that it is the right "
                "file, and upgrade nethash if a newer release wrote it"
            )
        return found

    return BeforeValidator(check)


class NewStudy(Selection, FitOptions):
    """A question for each site to answer from its own patients: two cohorts, or a trend."""

    name: Name
    purpose: Line
    """Why it is asked. A person at each site reads this before they agree."""
    a: Filter | None = None
    """The filter that chooses the first cohort."""
    b: Filter | None = None
    """The filter that chooses the second. No entry may pass both."""
    outcome: Line | None = None
    """The numeric field of a trend, in place of `a` and `b`."""
    sites: list[Name] | None = Field(default=None, min_length=1, max_length=1000)
    """Ask only these sites. By default every member is asked."""
    alternative: Direction = "two-sided"
    level: Level = 0.95
    drop_outliers: bool = False
    """Each site leaves out the networks that the warning `outliers` would name."""
    describe: Described = None

    @model_validator(mode="after")
    def _asks_one_thing(self) -> Self:
        if [bool(self.a), bool(self.b)] != [not self.outcome] * 2:
            raise ValueError("give the filters a and b for two cohorts, or outcome for a trend")
        if self.a and self.a == self.b:
            raise ValueError("a and b are the same filter; choose two cohorts that do not overlap")
        if self.outcome and self.outcome in (*(self.covariates or ()), self.batch):
            raise ValueError("the outcome cannot also be allowed for; leave it out there")
        if SITE in self.described_fields + self.filtered_fields:
            raise ValueError(f"each site answers for itself, so {SITE} has no use; give sites")
        return self

    @property
    def fit_fields(self) -> list[str]:
        """The outcome and the covariates."""
        return [*dict.fromkeys(filter(None, [self.outcome, *(self.covariates or ())]))]

    @property
    def described_fields(self) -> list[str]:
        return [*dict.fromkeys([*self.fit_fields, *(self.describe or ())])]

    @property
    def filtered_fields(self) -> list[str]:
        return [*dict.fromkeys([*(self.filter or ()), *(self.a or ()), *(self.b or ())])]


class StudyTerms(NewStudy):
    format: Annotated[Literal["nethash-study/1"], _known_formats(STUDY_FORMAT)] = STUDY_FORMAT
    collection: Name | None = None
    """Null for a study that was made without a service."""
    asked_by: Name | None = None
    hashing: HashOptions = HashOptions()
    """How every site's hashes must be made."""
    fields: Declared | None = None
    """The fields that the collection declared when the study was made."""
    may_simplify: bool = Field(default=False, exclude_if=lambda may: not may)
    """The covariates are the default ones, so a site skips those that its people cannot bear."""

    @field_validator("fields", mode="wrap")
    @classmethod
    def _checked_once(cls, found: Any, check: ValidatorFunctionWrapHandler) -> Any:
        """A collection's studies mostly share one declaration, which is slow to check."""
        try:
            return dict(_declared_in(json.dumps(found, allow_nan=False)))
        except (TypeError, ValueError):
            return check(found)

    @model_validator(mode="after")
    def _uses_declared_fields(self) -> Self:
        """Or every site would find a misspelt field missing, one after the other."""
        used = {*self.described_fields, *self.filtered_fields, self.batch, self.person}
        known = {*(self.fields or ()), None, SITE, EACH_ENTRY, PERSON}
        if self.fields and (unknown := sorted(map(str, used - known))):
            declared = listed([*self.fields], 30)
            raise ValueError(f"{listed(unknown)} is not a declared field; choose from {declared}")
        return self

    def true_digest(self) -> str:
        """Defaults are left out, so that an option of a later release changes no digest."""
        return digest_of(self.model_dump(mode="json", exclude={"digest"}, exclude_defaults=True))

    def sealed(self) -> "Study":
        return Study(**dict(self), digest=self.true_digest())


class Study(StudyTerms):
    """A named question with a purpose. It never changes once it is made."""

    digest: Digest
    """The SHA-256 of all the rest. A summary names its study by this."""
    filter: StoredFilter | None = None
    a: StoredFilter | None = None
    b: StoredFilter | None = None


class FeatureSummary(InputModel):
    """The three numbers that a site gives for one feature."""

    estimate: float = Field(strict=True, ge=-1e50, le=1e50)
    """The first cohort less the second, or a trend's slope."""
    standard_error: Positive
    deviation: Positive
    """The feature's standard deviation about the fit."""
    absolute: "FeatureSummary | None" = Field(default=None, exclude_if=lambda v: v is None)
    """Of a block: the same for its weight, as a share of the site's mean weight."""


class SiteSummary(InputModel):
    """One site's answer to a study. It holds nothing per patient."""

    format: Annotated[_SummaryFormat, _known_formats(SUMMARY_FORMAT, FIRST_SUMMARY_FORMAT)]
    study: Digest
    site: Name
    recipe: Recipe
    people: dict[Literal["a", "b", "all"], People]
    """In the cohorts `a` and `b`, or in `all` for a trend."""
    left_out: tuple[People, People] | None = Field(default=None, exclude_if=lambda v: v is None)
    """The fewest and the most people who were left out to keep it apart from earlier summaries."""
    information: Positive
    """How much the site's design can tell, which is its weight in the result."""
    freedom: Positive
    """The degrees of freedom of its standard errors."""
    constant_covariates: list[Line] = Field(default_factory=list, max_length=10)
    """The covariates that did not vary at the site."""
    skipped_covariates: list[Line] = Field(
        default_factory=list, max_length=10, exclude_if=lambda fields: not fields
    )
    """The default covariates that too many of its people lack, or that they are too few for."""
    concerns: list[Concern] = Field(default_factory=list, max_length=10)
    """The codes of the site's own warnings that could undermine its estimates."""
    features: dict[Line, FeatureSummary] = Field(min_length=1, max_length=MOST_FEATURES)
    participants: dict[Literal["a", "b", "all"], Group] | None = left_out_if_none(
        "Who they are, and who was left out. No count shows under 5 people."
    )
    imbalances: dict[Line, Imbalance] | None = Field(
        default=None, max_length=MOST_NUISANCE_FIELDS, exclude_if=lambda v: v is None
    )
    """For each field like head motion that the study does not allow for."""

    @model_validator(mode="after")
    def _fits_its_format(self) -> Self:
        is_first = self.format == FIRST_SUMMARY_FORMAT
        if (self.left_out is None) != is_first:
            raise ValueError(f"left_out belongs to {SUMMARY_FORMAT}; send the summary unedited")
        later = [self.participants, self.imbalances, *(f.absolute for f in self.features.values())]
        if is_first and any(part is not None for part in later):
            raise ValueError(f"some parts belong to {SUMMARY_FORMAT}; send the summary unedited")
        return self

    def groups(self) -> dict[str, Group]:
        """Each cohort with all who were left out. The first format gives only its number."""
        reason = "the rule on follow-ups"
        if len(self.people) > 1:
            reason += ", from both cohorts"
        apart = {reason: self.left_out} if self.left_out and self.left_out[1] else {}
        groups: dict[str, Group] = {}
        for side, people in sorted(self.people.items()):
            group = (self.participants or {}).get(side) or Group(people=people)
            groups[side] = group.model_copy(update={"left_out": group.left_out | apart})
        return groups


class Coverage(InputModel):
    """Whom a summary covers, as digests. It never leaves the place that holds the entries."""

    scans: list[tuple[ShortDigest, ShortDigest, ShortDigest]]
    """For each scan: its person, its hash, and its hash with the values that the fit used."""
    groups: list[list[int]]
    """The cohorts and their union, as places in `scans`."""
    described: list[tuple[ShortDigest, ShortDigest]] = Field(
        default_factory=list, exclude_if=lambda pairs: not pairs
    )
    """For each field and group that is described: its scans, and those with their values."""


class SummaryPreview(Model):
    """What would leave a site, for a person there to agree to."""

    statement: list[str] = Field(description="In plain words.")
    summary: SiteSummary
    warnings: list[Note] = Field(description="These stay at the site, and may name its scans.")
    coverage: Coverage


class Refusal(InputModel):
    reason: Line
    """Why the site declines. Every member reads this."""


class StudySite(Model):
    """Where one site stands on a study."""

    site: str
    state: SiteState
    reason: str | None = Field(default=None, description="Why it declined.")
    contact: str | None = None
    time: datetime | None = Field(default=None, description="When it answered or declined.")


class StudyProgress(Model):
    """A study, and who has answered it."""

    study: Study
    question: str = Field(description="In words.")
    created: datetime | None = None
    closed: datetime | None = Field(default=None, description="It takes no answers since then.")
    sites: list[StudySite]

    def state_of(self, site: str) -> SiteState | None:
        """None if the site was not asked."""
        return next((each.state for each in self.sites if each.site == site), None)

    def sites_that_are(self, state: SiteState) -> list[str]:
        return [each.site for each in self.sites if each.state == state]


class Studies(Tabular, Model):
    """A collection's studies, newest first."""

    studies: list[StudyProgress]
    next_cursor: str | None = Field(default=None, description="Null on the last page.")
    warnings: list[Note] = Field(default_factory=list)
