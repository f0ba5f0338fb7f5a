"""SAS data sets and transport files. Dates stay the counts that they are stored as."""

import io
import re
from dataclasses import replace

import pandas as pd

from tvhte import memory
from tvhte.errors import DataError, listing
from tvhte.files.compression import SMALLER
from tvhte.files.date_formats import span_or_day
from tvhte.files.decoding import BYTES, decoded
from tvhte.files.readstat import read_with
from tvhte.files.table import Table, numbered

DATA_SET = b"\0" * 12 + b"\xc2\xea\x81\x60"
TRANSPORT = b"HEADER RECORD*******LIB"
ENCODING_BYTE = 70  # of a data set; 0 stands for that of whichever computer wrote it
RECORD = 80  # bytes in a line of a transport file
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(?:ER|V8)  HEADER RECORD!{7}")
# The first pattern that fits a display format says what its numbers count.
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


def read_sas(content: bytes, name: str, member: str | None, encoding: str | None) -> Table:
    declared = None
    if content.startswith(DATA_SET):
        frame, formats, declared = _read_data_set(content, name)
    elif content.startswith(TRANSPORT + b"RARY"):
        frame, formats = _read_version_5(_one_member(content, name, member), name)
    else:
        kind, alone = "a SAS transport file of version 8", _one_member(content, name, member)
        frame, described = read_with("read_xport", kind, alone, name, encoding=BYTES)
        formats = [described.original_variable_types[header] or "" for header in frame.columns]
    return decoded(_table(frame, formats, name), encoding or declared)


def _table(frame: pd.DataFrame, formats: list[str], name: str) -> Table:
    forms, labelled = {}, []
    for header, display in zip(frame.columns, formats, strict=True):
        if frame[header].dtype.kind != "f":
            continue
        kind = display.upper().rstrip("0123456789. ")
        form = next((x for pattern, x in _FORMS.items() if re.fullmatch(pattern, kind)), None)
        if form:
            is_span = form not in ("SAS date", "SAS datetime")
            forms[header] = span_or_day(frame[header], form, "SAS date") if is_span else form
        elif not re.fullmatch(_PLAIN, kind):
            labelled.append(header)
    table = Table(numbered(frame), name, forms=forms)
    note = (
        f"SAS keeps value labels outside the file, so the codes in {listing(map(repr, labelled))} "
        "are read as numbers. List any that stand for categories in `categories`."
    )
    return replace(table, notes=(note,)) if labelled else table


def _read_data_set(content: bytes, name: str) -> tuple[pd.DataFrame, list[str], str | None]:
    """Return the frame, its columns' display formats, and the encoding if the file states one."""
    from pandas.io.sas.sas7bdat import SAS7BDATReader  # `read_sas` always converts dates

    with SAS7BDATReader(io.BytesIO(content), convert_dates=False, encoding=BYTES) as reader:
        rows, encoding = reader.row_count, reader.inferred_encoding
        memory.require(16 * rows * reader.column_count, f"{name}: its {rows:,} rows", SMALLER)
        frame = reader.read() if rows else pd.DataFrame(columns=reader.column_names)
    if len(frame) < rows:
        raise _cut_off(name)
    is_stated = content[ENCODING_BYTE] and not encoding.startswith("unknown")
    return frame, reader.column_formats, encoding if is_stated else None


def _one_member(content: bytes, name: str, wanted: str | None) -> bytes:
    """Cut a transport file down to one data set. The readers would take the next for its rows."""
    starts = [each.start() for each in _MEMBER.finditer(content) if each.start() % RECORD == 0]
    if len(content) % RECORD or not starts:
        raise _cut_off(name)
    width, members = 8 if content.startswith(TRANSPORT + b"RARY") else 32, {}
    for start, stop in zip(starts, [*starts[1:], None], strict=True):
        title = (
            content[start + 2 * RECORD + 8 : start + 3 * RECORD][:width]
            .decode(BYTES)
            .strip()
            .upper()
        )
        members[title] = content[start:stop]
    if (chosen := str(wanted).upper()) not in members and (wanted is not None or len(members) > 1):
        held = listing(map(repr, members))
        raise DataError(f"{name}: set `sheet` to the name of one of its data sets ({held}).")
    return content[: starts[0]] + members[chosen if wanted else next(iter(members))]


def _read_version_5(content: bytes, name: str) -> tuple[pd.DataFrame, list[str]]:
    label = 6 * RECORD + 32  # of the data set: 40 bytes, which pandas refuses unless they are UTF-8
    content = content[:label] + b" " * 40 + content[label + 40 :]
    with pd.read_sas(io.BytesIO(content), format="xport", encoding=BYTES, iterator=True) as reader:
        # Blanks fill the last line. pandas counts blank text in it among them, and loses rows.
        body, length = content[reader.record_start :], reader.record_length
        filled = max(len(body.rstrip(b" ")), len(body) - RECORD + 1)
        reader.nobs = -(-filled // length)
        if reader.nobs * length > len(body):
            raise _cut_off(name)
        frame = reader.read() if reader.nobs else pd.DataFrame(columns=reader.columns)
    for header in frame.select_dtypes("number"):  # pandas reads 0 as IBM's least number, 16 ** -65
        frame[header] = frame[header].mask(frame[header].abs() == 16.0**-65, 0.0)
    return frame, [each["nform"].decode(BYTES) for each in reader.fields]


def _cut_off(name: str) -> DataError:
    return DataError(f"{name}: the file is cut off or damaged. Get it again.")
