"""Times nethash beside a yardstick for each kind of work. Run nothing else meanwhile."""

import argparse

from benchmarks import pages
from benchmarks.speed import library, load, service, subjects

PARTS = {
    part.__name__: part
    for part in (
        library.dense,
        library.power_law,
        library.scaling,
        library.index,
        library.similarity_map,
        library.graspologic,
        library.reading,
        library.small_files,
        library.commands,
        service.http_query,
        service.ingestion,
        service.million,
        load.throughput,
        load.fairness,
        subjects.nearest,
    )
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--write", action="store_true", help="update docs/performance.md")
    arguments = parser.parse_args()
    if set(arguments.parts) - PARTS.keys():
        parser.error("name known parts")

    header = ["Work", "Measured", "Yardstick", "Ratio", "Target", ""]
    # Rows of the parts that are not run again stay as they are.
    rows = {row[0]: row for row in pages.rows_of("performance.md", "speed") if arguments.parts}
    print(pages.hardware(), pages.table(header, []), sep="\n\n")
    for name in arguments.parts or PARTS:
        for row in PARTS[name]():
            rows[row.work] = row.cells()
            print("| " + " | ".join(row.cells()) + " |", flush=True)
    if arguments.write:
        text = f"Measured on {pages.hardware()}.\n\n{pages.table(header, rows.values())}"
        pages.fill("performance.md", "speed", text)


if __name__ == "__main__":
    main()
