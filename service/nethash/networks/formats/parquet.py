"""Parquet files, read as the pandas frame that they hold."""

from nethash.errors import InputError
from nethash.networks.formats.context import Context, Parts, damaged, needs_extra
from nethash.networks.formats.frames import read_frame


def read_parquet(data: bytes, context: Context) -> Parts:
    with needs_extra("a Parquet file"):
        import pyarrow
        from pyarrow import parquet

    with damaged("Parquet file"):
        layout = parquet.read_metadata(pyarrow.BufferReader(data))
        # Not from each column chunk's metadata: asking for a damaged one aborts the process.
        columns = [layout.schema.column(index) for index in range(layout.num_columns)]
        if any(column.max_repetition_level for column in columns):
            raise InputError("The Parquet file has columns of lists. Save one number to a cell.")
        groups = [layout.row_group(index) for index in range(layout.num_row_groups)]
        cells = sum(max(group.num_rows, 0) for group in groups) * len(columns)
        context.limits.check_edges(cells // 3)  # an edge record takes about three
        context.unpack(max(8 * cells, sum(group.total_byte_size for group in groups)))
        # As dictionaries, a long text that repeats takes its room only once.
        texts = [column.path for column in columns if column.physical_type == "BYTE_ARRAY"]
        file = parquet.ParquetFile(pyarrow.BufferReader(data), read_dictionary=texts)
        frame = file.read(use_threads=False).to_pandas(use_threads=False)
    return read_frame(frame, context)
