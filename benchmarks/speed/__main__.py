"""Times nethash beside a yardstick for each kind of work. Run nothing else meanwhile."""

import argparse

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


def _line(label, rows):
    """The rows' figures side by side, and their common yardstick given once."""
    measured = " / ".join(row.measured for row in rows)
    yardsticks = [row.yardstick.rpartition(": ") for row in rows if row.yardstick]
    if not yardsticks:
        return [label, measured, ""]
    names, _, figures = zip(*yardsticks, strict=True)
    return [label, measured, f"{names[0]}: {' / '.join(dict.fromkeys(figures))}"]


def _write(rows, keep_others):
    old = pages.rows_of("performance.md", "speed") if keep_others else []
    lines = {line[0]: line for line in old}
    for label in dict.fromkeys(row.shown_as for row in rows if row.shown_as):
        lines[label] = _line(label, [row for row in rows if row.shown_as == label])
    table = pages.table(["Work", "Measured", "Yardstick"], lines.values())
    pages.fill("performance.md", "speed", f"Measured on {pages.hardware()}.\n\n{table}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--write", action="store_true", help="update docs/performance.md")
    arguments = parser.parse_args()
    if set(arguments.parts) - PARTS.keys():
        parser.error("name known parts")

    header = ["Work", "Measured", "Yardstick", "Ratio", "Target", ""]
    print(pages.hardware(), pages.table(header, []), sep="\n\n")
    rows = []
    for name in arguments.parts or PARTS:
        for row in PARTS[name]():
            rows.append(row)
            print("| " + " | ".join(row.cells()) + " |", flush=True)
    if arguments.write:
        _write(rows, keep_others=bool(arguments.parts))


if __name__ == "__main__":
    main()
