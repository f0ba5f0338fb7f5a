"""An Arrow table as a frame of pandas."""

import pandas as pd
import pyarrow as pa


def from_arrow(table: pa.Table) -> pd.DataFrame:
    frame = _without_views(table).to_pandas(date_as_object=False)
    for name, each in frame.select_dtypes("category").items():
        if not each.cat.ordered:  # their order is only that of the rows
            frame[name] = each.cat.reorder_categories(each.cat.categories.sort_values())
    return frame


def _without_views(table: pa.Table) -> pa.Table:
    """pandas takes neither Polars's kind of text nor its kind of category."""

    def plain(kind: pa.DataType) -> pa.DataType:
        if pa.types.is_dictionary(kind):
            return pa.dictionary(pa.int32(), plain(kind.value_type))
        return pa.large_string() if kind == pa.string_view() else kind

    return table.cast(pa.schema([(each.name, plain(each.type)) for each in table.schema]))
