"""Presents the answers about single networks: norm, nearest, outliers and the scatter."""

from collections.abc import Sequence
from functools import partial

from nethash.entries.filter_words import field_words
from nethash.hashing.model import NetworkHash
from nethash.inference.subjects.features import LOG_DENSITY
from nethash.messages.entries import Points
from nethash.messages.filters import SITE
from nethash.questions.nearest import NearestAnswer, Neighbour, leading_pair
from nethash.questions.norm import NormAnswer
from nethash.questions.outliers import Outlier, OutliersAnswer
from nethash.reports.brain_layout import PAIR_CAPTION, brain_caption
from nethash.reports.presenters import (
    Plot,
    Presenter,
    Row,
    brief_row,
    closed_site_rows,
    closed_site_sentences,
    identity_cells,
    metadata_cells,
    tally_brief,
    warning_cells,
)
from nethash.reports.presenters.peers import (
    peer_briefs,
    peer_rows,
    repeat_sentences,
    similarity_cells,
)
from nethash.support.errors import InputError
from nethash.support.words import feature_words


class NormPresenter(Presenter[NormAnswer]):
    heading = "Is it usual?"
    caveat = "On real patients this finds failed scans, not disease."
    caveat_without_profiles = "An unusual network lies far from the rest. It need not be faulty."

    def rows(self) -> list[Row]:
        answer = self.answer
        overall = {"overall_pvalue": answer.pvalue} | warning_cells(answer.warnings)
        return [
            {"feature": name} | dict(value) | overall for name, value in answer.features.items()
        ]

    def briefs(self) -> list[list[Row]]:
        ranked = sorted(self.answer.features.items(), key=lambda item: -abs(item[1].z))
        return [[{"feature": name} | dict(feature) for name, feature in ranked]]

    def plot(self, subject: NetworkHash | None) -> Plot:
        from nethash.reports.plots import blocks

        return Plot(
            partial(blocks.centiles, self.answer),
            "The network's centile among the reference, in each feature. In a usual network, about "
            "one in ten is below 5 or above 95."
            + brain_caption(self.answer.features, "beyond those centiles"),
        )

    def methods_sentence(self) -> str:
        size = self.answer.reference_size
        compared = f"scan was compared with one scan each of {size:,} other people"
        if not self.has_profiles():
            compared = f"network was compared with {size:,} others"
        return (
            f"The {compared}, on {self.adjusted_features()}. Its p-value is the conformal rank of "
            "its whitened distance, given its batch's spread."
        )


class NearestPresenter(Presenter[NearestAnswer]):
    heading = "Who resembles it?"
    caveat = (
        "This is no diagnosis: on real patients, the nearest share one only a little more often "
        "than chance. Similarity is 1 for the same pattern, and 0 for an unrelated one."
    )
    heading_without_profiles = "Which networks look like it?"
    caveat_without_profiles = (
        "Similarity says how alike two networks look, and is 1 at most. It is no test. A p-value "
        "beside it asks another question: whether the two could share a model, whatever the size."
    )

    def has_profiles(self) -> bool:
        return super().has_profiles() and not self.answer.by_shape

    @property
    def kind(self) -> str:
        return "shape" if self.answer.by_shape else self.answer.similarity_by

    def pair(self) -> Neighbour | None:
        nearest = self.answer.nearest
        return leading_pair(nearest) if nearest and nearest[0].features else None

    def records(self) -> Sequence[Neighbour]:
        return self.answer.nearest

    def count_columns(self) -> list[str]:
        return ["contact", "tested", "as_similar", "caveat"] if self.options.get("ask") else []

    def listed_of_all(self) -> tuple[int, int]:
        return len(self.answer.nearest), self.answer.searched

    def rows(self) -> list[Row]:
        answer, has_test = self.answer, self.kind != "profile"
        entries = [
            identity_cells(entry)
            | {"similarity": entry.similarity, "pvalue": entry.pvalue}
            | warning_cells(answer.warnings + (entry.warnings if has_test else []))
            | metadata_cells(entry)
            | {"same_person": entry.same_person, "similarity_by": self.kind}
            | {
                f"{n}.{part}": x
                for n, values in (entry.features or {}).items()
                for part, x in values
            }
            for entry in answer.nearest
        ]
        if answer.peers:  # only the ranking's similarities compare with the peers'
            entries = []
        caveat = " ".join(
            note.message for note in answer.warnings if note.code == "scanner-in-count"
        )
        counts = closed_site_rows(answer.sites, "as_similar")
        rows = peer_rows(answer, entries + [row | {"caveat": caveat} for row in counts], self.kind)
        return [{name: row[name] for name in row if has_test or name != "pvalue"} for row in rows]

    def briefs(self) -> list[list[Row]]:
        if self.answer.peers:
            return [*peer_briefs(self.answer, kind=self.kind), self._pair_brief()]
        nearest = self.answer.nearest
        whose = {"same_person"} if any(entry.same_person for entry in nearest) else set()
        entries = [
            brief_row(e, **similarity_cells(e, self.kind), **e.model_dump(include=whose))
            for e in nearest
        ]
        tally = tally_brief(self.answer.make_up, self.options.get("by"))
        return [entries, tally, self._pair_brief()]

    def _pair_brief(self) -> list[Row]:
        if not ((pair := self.pair()) and pair.features):
            return []
        marks = dict.fromkeys(pair.shared_most or (), "shared most")
        marks |= dict.fromkeys(pair.differs_most or (), "differs most")
        return [
            {"feature": name, f"with {pair.name}": marks.get(name)} | dict(pair.features[name])
            for name in (pair.features if self.answer.by_shape else marks)
        ]

    def count_sentences(self) -> list[str]:
        return closed_site_sentences(self.answer.sites, "are as similar") + repeat_sentences(
            self.answer
        )

    def plot(self, subject: NetworkHash | None) -> Plot | None:
        return self._pair_plot() or self._overview()

    def further_plots(self) -> list[Plot]:
        return [*filter(None, [self._pair_plot() and self._overview()])]

    def _pair_plot(self) -> Plot | None:
        from nethash.reports.plots import blocks

        if self.answer.by_shape or not (pair := self.pair()):
            return None
        brain = brain_caption(
            pair.features or (), "that are coloured, with dotted amber for a difference"
        )
        return Plot(partial(blocks.pair, pair), f"Why {pair.name} is alike. {PAIR_CAPTION}{brain}")

    def _overview(self) -> Plot | None:
        from nethash.reports.plots import rows

        answer, by = self.answer, field_words(self.options.get("by", ""))
        bars = [(entry.name, entry.similarity) for entry in answer.nearest]
        if answer.ranking is not None:
            bars = [
                (f"{r.peer or ''} {r.name or r.reference}", r.similarity) for r in answer.ranking
            ]
        if not bars:
            return None
        if answer.peers or not answer.make_up:
            gaps = [result.rank for result in answer.ranking or () if not result.complete]
            caption = "The nearest entries."
            if gaps:
                caption = f"The entries listed. From rank {gaps[0]:,} on, the list may have gaps."
            return Plot(partial(rows.similarities, bars, self.kind), caption)
        return Plot(
            partial(rows.tally, answer.make_up, by),
            f"The {by} of the {len(answer.nearest):,} nearest entries, beside that of all "
            f"{answer.searched:,}.",
        )

    def methods_sentence(self) -> str:
        answer, way = self.answer, f"the cosine of whitened features: {self.adjusted_features()}"
        if answer.by_shape:
            way = "their distance in log size, mean degree, clustering and unevenness of degree"
        if answer.peers:
            return f"Our own {answer.searched:,} entries, and the peers', were ranked by {way}."
        return (
            f"The {len(answer.nearest):,} nearest of {answer.searched:,} entries were found by "
            f"{way}."
        )


class OutliersPresenter(Presenter[OutliersAnswer]):
    heading = "Have any scans failed?"
    caveat = (
        "A scan looks failed when a system has no signal, when its regions look shuffled, or when "
        "a feature lies far out. Those come first. Some scan always ranks first among the rest, "
        "which is no cause for concern."
    )
    heading_without_profiles = "Do any networks lie far from the rest?"
    caveat_without_profiles = (
        "A network lies far from the rest when it is far out in all, and over 6 robust standard "
        "deviations out in one feature. It need not be faulty. Some network always ranks first."
    )

    def rows(self) -> list[Row]:
        return [
            identity_cells(entry)
            | entry.model_dump(include={"pvalue", "score", "looks_failed"})
            | {"leading_features": ", ".join(entry.features)}
            | warning_cells(self.answer.warnings)
            | metadata_cells(entry)
            | {"reason": entry.reason}
            for entry in self.answer.entries
        ]

    def listed_of_all(self) -> tuple[int, int]:
        return len(self.answer.entries), self.answer.tested

    def sentences(self) -> list[str]:
        return [*filter(None, [self.answer.summary, self.answer.sites_summary])]

    def briefs(self) -> list[list[Row]]:
        flag = "looks_failed" if self.has_profiles() else "far_out"
        entries = [
            brief_row(e, **{flag: e.looks_failed}, pvalue=e.pvalue, why=why_unusual(e))
            for e in self.answer.entries
        ]
        batches = [batch.model_dump(exclude={"quantiles"}) for batch in self.answer.batches]
        return [entries, batches if len(batches) > 1 else []]

    def plot(self, subject: NetworkHash | None) -> Plot | None:
        from nethash.reports.plots import rows

        answer, batch = self.answer, self.options.get("batch", SITE)
        sites = answer.open_sites if batch == SITE else []
        draw = partial(
            rows.batches, answer.batches, self.options.get("feature", LOG_DENSITY), sites
        )
        caption = f"Each {field_words(batch)}'s networks, with nothing removed."
        return Plot(draw, caption) if answer.batches else None

    def methods_sentence(self) -> str:
        features = self.adjusted_features()
        return f"{self.answer.tested:,} entries were ranked by whitened distance in {features}."


def why_unusual(entry: Outlier) -> str:
    leading = (
        f"{feature_words(name)} {feature.z:+.1f}" for name, feature in entry.features.items()
    )
    return entry.reason or f"z is {', '.join(leading)}"


class PointsPresenter(Presenter[Points]):
    heading, caveat = "Among the other networks", ""

    def rows(self) -> list[Row]:
        points = self.answer
        moments = {
            f"{name}.scaled_moment": values for name, values in points.scaled_moments.items()
        }
        columns = {"id": points.ids, "label": points.labels} | moments
        added = {"density": points.densities, "name": points.names}
        columns |= {name: values for name, values in added.items() if values}
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def briefs(self) -> list[list[Row]]:
        return []

    def sentences(self) -> list[str]:
        return [f"These are {len(self.answer.ids):,} entries as points. nethash.draw plots them."]

    def plot(self, subject: NetworkHash | None) -> Plot | None:
        from nethash.reports.plots import overviews

        if subject is not None and not isinstance(subject, NetworkHash):
            raise InputError("subject is a hash. Give an entry's .hash, or use hash_network.")
        caption = (
            "Each mark is a network. A scaled moment is divided by a power of the density, yet on "
            "fMRI it still follows density closely."
        )
        draw = partial(overviews.scatter_plot, self.answer, subject)
        return Plot(draw, caption) if self.answer.densities else None

    def methods_sentence(self) -> str:
        return ""
