"""Read SAS data sets and transport files. Dates are left as the counts that the file stores."""

import io
import re
from dataclasses import replace

import pandas as pd

from tvhte import memory
from tvhte.errors import DataError, listing
from tvhte.files.compression import SMALLER
from tvhte.files.date_formats import span_or_day
from tvhte.files.decoding import BYTES, decoded, read_with
from tvhte.files.table import Table, numbered
from tvhte.spelling import named

DATA_SET = b"\0" * 12 + b"\xc2\xea\x81\x60"
TRANSPORT = b"HEADER RECORD*******LIB"
# This byte of a data set gives its encoding. The value 0 stands for that of the computer which
# wrote it.
ENCODING_BYTE = 70
RECORD = 80  # A line of a transport file has this many bytes.
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(?:ER|V8)  HEADER RECORD!{7}")
# The first pattern that matches a display format gives the column's date format.
_FORMS = {
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|NLDATM\w*|EURDFDT"
    r"|([BE]|IS)8601(D[NTXZ]|LX)": "SAS datetime",
    r"YEAR|NLDATEYR": "SAS year",
    r"YYQR?[CDNPS]?|YYQZ|NLDATEYQ\w?": "SAS quarter",
    r"(MMYY|YYMM)[CDNPS]?|MONYY|YYMON|NLDATEYM\w?|EURDFMY": "SAS month",
    r"DATE|(DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|([BE]|IS)8601DA|(WEEK|WORD)DAT[EX]|(YY)?WEEK[UVW]|DAY"
    r"|WEEKDAY|DOWNAME|MONNAME|MONTH|QTRR?|JULDAY|JULIAN|NLDATE\w*"
    r"|EURDF\w+|NENGO|MINGUO": "SAS date",
}
_PLAIN = r"|[DEFZ]|BEST[DX]?|(COMMA|DOLLAR|EURO|NUM)X?|PERCENTN?|NEGPAREN|NL\w+|TIME|TOD|HHMM|MMSS"


def is_sas(content: bytes) -> bool:
    return content.startswith((DATA_SET, TRANSPORT))


def read_sas(content: bytes, name: str, data_set: str | None, encoding: str | None) -> Table:
    declared = None
    if content.startswith(DATA_SET):
        frame, formats, declared = _read_data_set(content, name)
    elif content.startswith(TRANSPORT + b"RARY"):
        frame, formats = _read_version_5(_one_data_set(content, name, data_set), name)
    else:
        format_name, single = (
            "a SAS transport file of version 8",
            _one_data_set(content, name, data_set),
        )
        frame, metadata = read_with("read_xport", format_name, single, name, encoding=BYTES)
        formats = [metadata.original_variable_types[header] or "" for header in frame.columns]
    return decoded(_table(frame, formats, name), encoding or declared)


def _table(frame: pd.DataFrame, formats: list[str], name: str) -> Table:
    """Build the table, and use each column's display format to recognise dates and value labels."""
    forms, labelled = {}, []
    for header, display in zip(frame.columns, formats, strict=True):
        if frame[header].dtype.kind != "f":
            continue
        format_name = display.upper().rstrip("0123456789. ")
        form = next(
            (
                candidate
                for pattern, candidate in _FORMS.items()
                if re.fullmatch(pattern, format_name)
            ),
            None,
        )
        if form:
            is_span = form not in ("SAS date", "SAS datetime")
            forms[header] = span_or_day(frame[header], form, "SAS date") if is_span else form
        elif not re.fullmatch(_PLAIN, format_name):
            labelled.append(header)
    table = Table(numbered(frame), name, forms=forms)
    note = (
        f"SAS keeps value labels outside the file, so the codes in {listing(map(repr, labelled))} "
        f"are read as numbers. List any that stand for categories in {named('categories')}."
    )
    return replace(table, notes=(note,)) if labelled else table


def _read_data_set(content: bytes, name: str) -> tuple[pd.DataFrame, list[str], str | None]:
    """Return the frame, its columns' display formats, and the encoding if the file states one."""
    # `pandas.read_sas` cannot leave dates as counts.
    from pandas.io.sas.sas7bdat import SAS7BDATReader

    with SAS7BDATReader(io.BytesIO(content), convert_dates=False, encoding=BYTES) as reader:
        rows, encoding = reader.row_count, reader.inferred_encoding
        memory.require(16 * rows * reader.column_count, f"{name}: its {rows:,} rows", SMALLER)
        frame = reader.read() if rows else pd.DataFrame(columns=reader.column_names)
    if len(frame) < rows:
        raise _cut_off(name)
    is_stated = content[ENCODING_BYTE] and not encoding.startswith("unknown")
    return frame, reader.column_formats, encoding if is_stated else None


def _one_data_set(content: bytes, name: str, data_set: str | None) -> bytes:
    """Reduce a transport file to one data set.

    The readers would otherwise take the following data set for further rows of the first.
    """
    starts = [match.start() for match in _MEMBER.finditer(content) if match.start() % RECORD == 0]
    if len(content) % RECORD or not starts:
        raise _cut_off(name)
    width, data_sets = 8 if content.startswith(TRANSPORT + b"RARY") else 32, {}
    for start, stop in zip(starts, [*starts[1:], None], strict=True):
        title = (
            content[start + 2 * RECORD + 8 : start + 3 * RECORD][:width]
            .decode(BYTES)
            .strip()
            .upper()
        )
        data_sets[title] = content[start:stop]
    if (chosen := str(data_set).upper()) not in data_sets and (
        data_set is not None or len(data_sets) > 1
    ):
        available = listing(map(repr, data_sets))
        raise DataError(
            f"{name}: set {named('sheet')} to the name of one of its data sets ({available})."
        )
    return content[: starts[0]] + data_sets[chosen if data_set else next(iter(data_sets))]


def _read_version_5(content: bytes, name: str) -> tuple[pd.DataFrame, list[str]]:
    # pandas refuses the data set's label of 40 bytes unless it is UTF-8, so it is blanked.
    label = 6 * RECORD + 32
    content = content[:label] + b" " * 40 + content[label + 40 :]
    with pd.read_sas(io.BytesIO(content), format="xport", encoding=BYTES, iterator=True) as reader:
        # The last line is padded with blanks. pandas mistakes blank text there for padding and
        # loses rows, so the rows are counted here.
        body, length = content[reader.record_start :], reader.record_length
        filled = max(len(body.rstrip(b" ")), len(body) - RECORD + 1)
        reader.nobs = -(-filled // length)
        if reader.nobs * length > len(body):
            raise _cut_off(name)
        frame = reader.read() if reader.nobs else pd.DataFrame(columns=reader.columns)
    # pandas reads 0 as the smallest IBM float, 16 ** -65.
    for header in frame.select_dtypes("number"):
        frame[header] = frame[header].mask(frame[header].abs() == 16.0**-65, 0.0)
    return frame, [field["nform"].decode(BYTES) for field in reader.fields]


def _cut_off(name: str) -> DataError:
    return DataError(f"{name}: the file is cut off or damaged. Get it again.")
