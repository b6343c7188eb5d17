"""What passes between two peers. Neither side trusts what the other sends."""

from typing import Annotated, Literal, Self

from pydantic import AwareDatetime, ConfigDict, Field, model_validator

from nethash.hashing.entry import Line, Metadata
from nethash.hashing.model import HashOptions, NetworkHash
from nethash.inference.options import QueryOptions, ScreenOptions
from nethash.messages.administration import Count
from nethash.messages.entries import NoisyTally
from nethash.messages.filters import Filter, Name
from nethash.messages.noise import MOST_VALUES
from nethash.messages.questions import SizeBounds
from nethash.support.choices import PeerLevel
from nethash.support.models import InputModel

ROUTE = "/v1/peer/{collection}/{kind}"
CHECK = "check"
CASES, MOST_RESULTS = 3, 1000
_Z = Annotated[float, Field(ge=-1e12, le=1e12)]
_Chance = Annotated[float, Field(ge=0, le=1)]
_Codes = Annotated[list[Name], Field(max_length=30)]
_Number = Annotated[int, Field(ge=0, le=10**12)]
_TestVersion = Annotated[int, Field(ge=1, le=10**6)]  # releases up to 0.4.0 send none


class PeerQuestion(SizeBounds):
    hash: NetworkHash
    """Without its profile."""
    filter: Filter | None = None
    by: Line | None = None
    limit: int = Field(default=50, ge=0, le=2**31)


class PeerNearest(PeerQuestion):
    z: dict[str, _Z] | None = Field(default=None, max_length=600)
    """By feature, under the asker's own fit. Without them, the search goes by shape."""
    least_similarity: _Chance | None = None
    """What a count by shape starts from."""


class PeerTest(PeerQuestion):
    test_version: _TestVersion = 1
    """Part of the question's identity. A holder with another refuses it, as 0.4.0 does too."""


class PeerQuery(QueryOptions, PeerTest):
    pass


class PeerScreen(ScreenOptions, PeerTest):
    pass


QUESTIONS: dict[str, type[PeerQuestion]] = {
    "nearest": PeerNearest,
    "query": PeerQuery,
    "screen": PeerScreen,
}


class _Received(InputModel):
    model_config = ConfigDict(extra="ignore")  # a later release may say more


class Result(_Received):
    name: Line | None = None
    reference: Name | None = None
    similarity: float = Field(ge=-1, le=1)
    metadata: Metadata
    pvalue: _Chance | None = None
    qvalue: _Chance | None = None
    warnings: _Codes = Field(default_factory=list)


class Reply(_Received):
    gives: PeerLevel
    questions_left: _Number
    test_version: _TestVersion = 1
    cost: _Number = 0
    no_answer: Literal["only-counts", "no-threshold", "no-fit"] | None = None
    first_asked: AwareDatetime | None = None
    results: list[Result] = Field(default=[], max_length=MOST_RESULTS, fail_fast=True)
    tested: Count | None = None
    found: Count | None = None
    make_up: list[NoisyTally] | None = Field(default=None, max_length=MOST_VALUES + 1)
    features: _Number = 0
    """How many of the subject's the holder has."""
    warnings: _Codes = Field(default_factory=list)
    doubts: _Codes = Field(default_factory=list)

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        most = {"cases": CASES, "records": MOST_RESULTS, "counts": 0}[self.gives]
        are_named = all(r.reference if self.gives == "cases" else r.name for r in self.results)
        if len(self.results) > most or not are_named:
            raise ValueError("its results do not fit its level")
        if not (self.no_answer or self.tested):
            raise ValueError("it does not say how many entries were searched")
        most = min(self.tested.high, 10**12) if self.tested else 0
        tallied = [tally.count for tally in self.make_up or ()]
        for count in filter(None, [self.tested, self.found, *tallied]):
            values = [value for value in (count.value, count.estimate) if value is not None]
            ordered = [0, count.low, *sorted(values), count.high, most]
            if ordered != sorted(ordered):
                raise ValueError("a count is impossible")
        return self


class Greeting(_Received):
    """The reply to a check. It says nothing of any entry."""

    gives: PeerLevel
    questions_left: _Number
    show: list[Line] = Field(max_length=50)
    hashing: HashOptions
    test_version: _TestVersion = 1
