"""Presents where networks lie among the rest: norm, outliers, the scatter and the map."""

from collections import Counter
from collections.abc import Iterator
from typing import Any, get_args

from nethash.entries.metadata import field_words
from nethash.hashing.model import NetworkHash
from nethash.inference.cautions import headline
from nethash.inference.subjects.features import LOG_DENSITY
from nethash.inference.two_sample.similarity import SimilarityMap
from nethash.messages.entries import Points
from nethash.messages.filters import SITE
from nethash.questions.norm import NormAnswer
from nethash.questions.outliers import Outlier, OutliersAnswer
from nethash.questions.similarity_map import MapAnswer
from nethash.reports import plots
from nethash.reports.appearance import brain_caption
from nethash.reports.presenters import (
    Figures,
    Presenter,
    Row,
    Table,
    brief_row,
    identity_cells,
    prefixed,
    warning_cells,
)
from nethash.support.choices import MatrixName
from nethash.support.errors import InputError
from nethash.support.words import counted, feature_words


class NormPresenter(Presenter[NormAnswer]):
    heading = "Is it usual?"
    caveat = "On real patients this finds failed scans, not disease."
    caveat_without_profiles = "An unusual network lies far from the rest. It need not be faulty."

    def rows(self) -> list[Row]:
        features = self.answer.features.items()
        overall = {"overall_pvalue": self.answer.pvalue} | warning_cells(self.answer.warnings)
        return [{"feature": name} | dict(feature) | overall for name, feature in features]

    def briefs(self) -> list[list[Row]]:
        ranked = sorted(self.answer.features.items(), key=lambda item: -abs(item[1].z))
        return [[{"feature": name} | dict(feature) for name, feature in ranked]]

    def figures(self, subject: NetworkHash | None) -> Figures:
        caption = (
            "The network's centile among the reference, in each feature. In a usual network, about "
            "one in ten is below 5 or above 95."
        )
        caption += brain_caption(self.answer.features, "beyond those centiles")
        yield plots.blocks.centiles(self.answer), caption

    def methods_sentence(self) -> str:
        size = self.answer.reference_size
        compared = f"scan was compared with one scan each of {size:,} other people"
        if not self.has_profiles():
            compared = f"network was compared with {size:,} others"
        return (
            f"The {compared}, on {self.adjusted_features()}. Its p-value is the conformal rank of "
            "its whitened distance, given its batch's spread."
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
            | prefixed("metadata", entry.metadata)
            | {"reason": entry.reason}
            for entry in self.answer.entries
        ]

    def listed_of_all(self) -> tuple[int, int]:
        return len(self.answer.entries), self.answer.tested

    def briefs(self) -> list[list[Row]]:
        flag = "looks_failed" if self.has_profiles() else "far_out"
        entries = [
            brief_row(e, {flag: e.looks_failed, "pvalue": e.pvalue, "why": why_unusual(e)})
            for e in self.answer.entries
        ]
        batches = [batch.model_dump(exclude={"quantiles"}) for batch in self.answer.batches]
        return [entries, batches if len(batches) > 1 else []]

    def figures(self, subject: NetworkHash | None) -> Figures:
        batch, feature = self.options.get("batch", SITE), self.options.get("feature", LOG_DENSITY)
        if self.answer.batches:
            sites = self.answer.open_sites if batch == SITE else []
            caption = f"Each {field_words(batch)}'s networks, with nothing removed."
            yield plots.rows.batches(self.answer.batches, feature, sites), caption

    def methods_sentence(self) -> str:
        features = self.adjusted_features()
        return f"{self.answer.tested:,} entries were ranked by whitened distance in {features}."


def why_unusual(entry: Outlier) -> str:
    leading = (f"{feature_words(name)} {own.z:+.1f}" for name, own in entry.features.items())
    return entry.reason or f"z is {', '.join(leading)}"


class PointsPresenter(Presenter[Points]):
    heading, caveat = "Among the other networks", ""

    def rows(self) -> list[Row]:
        points = self.answer
        columns: Row = {"id": points.ids, "label": points.labels}
        columns |= {f"{name}.scaled_moment": own for name, own in points.scaled_moments.items()}
        added = {"density": points.densities, "name": points.names}
        columns |= {name: values for name, values in added.items() if values}
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def briefs(self) -> list[list[Row]]:
        return []

    def sentences(self) -> list[str]:
        return [f"These are {len(self.answer.ids):,} entries as points. nethash.draw plots them."]

    def figures(self, subject: NetworkHash | None) -> Figures:
        if subject is not None and not isinstance(subject, NetworkHash):
            raise InputError("subject is a hash. Give an entry's .hash, or use hash_network.")
        caption = (
            "Each mark is a network. A scaled moment is divided by a power of the density, yet on "
            "fMRI it still follows density closely."
        )
        if self.answer.densities:
            yield plots.overviews.scatter_plot(self.answer, subject), caption

    def methods_sentence(self) -> str:
        return ""


class MapPresenter(Presenter[MapAnswer]):
    heading = "Are there subgroups?"
    caveat = "The outlined blocks come from these same data, and may be stretches of one continuum."

    def rows(self) -> list[Row]:
        header, *rows = self.matrix_rows()
        return [dict(zip(header, row, strict=True)) for row in rows]

    def matrix_rows(self) -> Iterator[list[Any]]:
        """The header, and then the first matrix. Unlike `rows`, it allows two equal names."""
        entries = self.answer.entries
        matrix = getattr(self.answer, name) if (name := self._first_matrix()) else None
        names = [entry.name for entry in entries] if name else []
        yield ["id", "name", "site", "subgroup", "label", *names]
        for k, entry in enumerate(entries):
            cells = [] if matrix is None else matrix[k].tolist()
            yield [entry.id, entry.name, entry.site, entry.subgroup, entry.label, *cells]

    def briefs(self) -> list[list[Row]]:
        subgroups, by = self.answer.subgroups, self.options.get("by")
        left_out = set() if any(each.make_up for each in subgroups) else {"make_up"}
        headings = {name: f"{name} {by}" for name in ("median", "minimum", "maximum")}
        rows = [each.model_dump(exclude=left_out) for each in subgroups]
        return [[{headings.get(name, name): row[name] for name in row} for row in rows]]

    def figures(self, subject: NetworkHash | None) -> Figures:
        caption = "Every pair, beside the tree that orders them. The outlines are only a lead."
        if matrix := self._first_matrix():
            yield plots.overviews.heat_map(self.answer, matrix, self.options.get("by")), caption

    def methods_sentence(self) -> str:
        return f"Every pair of {len(self.answer.entries):,} entries was tested."

    def _first_matrix(self) -> MatrixName | None:
        present = (name for name in get_args(MatrixName) if getattr(self.answer, name) is not None)
        return next(present, None)


class HashMapTable(Table[SimilarityMap]):
    def rows(self) -> list[Row]:
        order = self.answer.order.tolist()
        return [
            {"position": k, "subgroup": int(self.answer.subgroups[k])}
            | dict(zip(map(str, order), self.answer.pvalues[k, order].tolist(), strict=True))
            for k in order
        ]

    def briefs(self) -> list[list[Row]]:
        sizes = sorted(Counter(self.answer.subgroups.tolist()).items())
        return [[{"subgroup": subgroup, "size": size} for subgroup, size in sizes]]

    def sentences(self) -> list[str]:
        subgroups = counted(len(set(self.answer.subgroups.tolist())), "subgroup")
        finding = f"The tests of {len(self.answer.order):,} hashes suggest {subgroups}."
        return [headline(finding, self.answer.warnings)]
