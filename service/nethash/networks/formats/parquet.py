"""Parquet files, read as the pandas frame that they hold."""

from nethash.networks.formats.context import Context, Parts, damaged, needs_extra
from nethash.networks.formats.frames import read_frame


def read_parquet(data: bytes, context: Context) -> Parts:
    with needs_extra("a Parquet file"):
        import pyarrow
        from pyarrow import parquet

    with damaged("Parquet file"):
        layout = parquet.read_metadata(pyarrow.BufferReader(data))
        groups = [layout.row_group(index) for index in range(layout.num_row_groups)]
        chunks = [group.column(index) for group in groups for index in range(group.num_columns)]
        cells = sum(chunk.num_values for chunk in chunks)
        context.limits.check_edges(max(cells, layout.num_rows * layout.num_columns) // 3)
        context.unpack(max(8 * cells, sum(chunk.total_uncompressed_size for chunk in chunks)))
        # As dictionaries, a long text that repeats takes its room only once.
        texts = [chunk.path_in_schema for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"]
        file = parquet.ParquetFile(pyarrow.BufferReader(data), read_dictionary=texts)
        frame = file.read(use_threads=False).to_pandas(use_threads=False)
    return read_frame(frame, context)
