"""Convert an Arrow table to a pandas data frame."""

import pandas as pd
import pyarrow as pa


def from_arrow(table: pa.Table) -> pd.DataFrame:
    frame = _without_views(table).to_pandas(date_as_object=False)
    for name, column in frame.select_dtypes("category").items():
        if not column.cat.ordered:  # Arrow lists these categories in the order of the rows.
            frame[name] = column.cat.reorder_categories(column.cat.categories.sort_values())
    return frame


def _without_views(table: pa.Table) -> pa.Table:
    """Cast the text and categorical types that Polars uses to types that pandas accepts."""

    def plain(dtype: pa.DataType) -> pa.DataType:
        if pa.types.is_dictionary(dtype):
            return pa.dictionary(pa.int32(), plain(dtype.value_type))
        return pa.large_string() if dtype == pa.string_view() else dtype

    return table.cast(pa.schema([(field.name, plain(field.type)) for field in table.schema]))
