"""Times nethash beside a yardstick for each kind of work. Run nothing else meanwhile."""

import argparse
from collections import defaultdict

from benchmarks import pages
from benchmarks.speed import (
    chroma,
    interfaces,
    library,
    load,
    peers,
    service,
    shape,
    studies,
    subjects,
)

PARTS = {
    part.__name__: part
    for part in (
        chroma.chroma,
        chroma.chroma_elsewhere,
        library.dense,
        library.small_graphs,
        library.power_law,
        library.scaling,
        library.index,
        library.small_screens,
        library.small_questions,
        library.similarity_map,
        library.graspologic,
        library.reading,
        library.small_files,
        library.commands,
        service.whoami,
        service.http_query,
        service.ingestion,
        service.million,
        interfaces.interfaces,
        load.fairness,
        shape.shape,
        subjects.nearest,
        subjects.cohorts,
        studies.studies,
        peers.peers,
    )
}


def _beside_its_yardstick(rows):
    """The rows' figures side by side, and their common yardstick given once."""
    measured = " / ".join(row.measured for row in rows)
    yardsticks = [row.yardstick.rpartition(": ") for row in rows if row.yardstick]
    if not yardsticks:
        return [measured, ""]
    names, _, figures = zip(*yardsticks, strict=True)
    return [measured, f"{names[0]}: {' / '.join(dict.fromkeys(figures))}"]


def _beside_chroma(rows):
    figures = ((row.measured, row.yardstick.rpartition(": ")[2], row.ratio) for row in rows)
    return [" / ".join(column) for column in zip(*figures, strict=True)]


def _by_size(rows):
    return [row.measured for row in rows] + [""] * (len(interfaces.SIZES) - len(rows))


# Each table of docs/performance.md has a header, and a way to put several rows on one line.
_TABLES = {
    "chroma": (["Search", "nethash", "Chroma", "Ratio"], _beside_chroma),
    "interfaces": (["Question", *(f"{size:,} entries" for size in interfaces.SIZES)], _by_size),
    "speed": (["Work", "Measured", "Yardstick"], _beside_its_yardstick),
}
_TABLE_OF_PART = {"chroma": "chroma", "chroma_elsewhere": "chroma", "interfaces": "interfaces"}


def _write(rows_by_table, keep_others):
    for name, rows in rows_by_table.items():
        header, cells_of = _TABLES[name]
        old = pages.rows_of("performance.md", name) if keep_others else []
        lines = {line[0]: line for line in old}
        for label in dict.fromkeys(row.shown_as for row in rows if row.shown_as):
            lines[label] = [label, *cells_of([row for row in rows if row.shown_as == label])]
        pages.fill("performance.md", name, pages.table(header, lines.values()))
    pages.fill("performance.md", "hardware", f"The machine has {pages.hardware()}.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--write", action="store_true", help="update docs/performance.md")
    arguments = parser.parse_args()
    if set(arguments.parts) - PARTS.keys():
        parser.error("name known parts")

    header = ["Work", "Measured", "Yardstick", "Ratio", "Target", ""]
    print(pages.hardware(), pages.table(header, []), sep="\n\n")
    rows = defaultdict(list)
    for name in arguments.parts or PARTS:
        for row in PARTS[name]():
            rows[_TABLE_OF_PART.get(name, "speed")].append(row)
            print("| " + " | ".join(row.cells()) + " |", flush=True)
    if arguments.write:
        _write(rows, keep_others=bool(arguments.parts))


if __name__ == "__main__":
    main()
