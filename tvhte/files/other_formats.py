"""Recognise formats that tvhte cannot read, so that the error can say how to convert them."""

import io
import re
import zipfile

from tvhte.errors import DataError

READABLE = "CSV, Excel, Stata, SAS, SPSS, Parquet, Feather or R data"
_EXPORT = "Export the table as CSV."
_COPY = "Copy its table into a spreadsheet, or get the data file itself."
_UNPACK = "Unpack it, and name the data file."
_PASS = "Load it with {}, and pass the data frame or save that as Parquet."

# Each entry has a pattern for the first bytes, the name of the format, and the remedy.
_BY_START = (
    (rb"MATLAB \d\.\d MAT-file", "a MATLAB file", "In MATLAB, save the table with writetable()."),
    (rb"\x89HDF\r\n", "an HDF5 file", _PASS.format("pandas.read_hdf() or h5py")),
    (rb"CDF[\x01\x02\x05]", "a NetCDF file", _PASS.format("xarray")),
    (rb"SQLite format 3\0", "an SQLite database", _PASS.format("pandas.read_sql()")),
    (rb".{8}DUCK.\0\0\0", "a DuckDB database", _EXPORT),
    (rb"\0\x01\0\0Standard (Jet|ACE) DB", "an Access database", _EXPORT),
    (rb"[\x03\x30\x83\x8b].[\x01-\x0c][\x01-\x1f].{8}\0\0", "a dBase table", _EXPORT),
    (
        rb"\x80[\x02-\x05]",
        "a Python pickle",
        "Loading one can run any code. If you trust it, load it with pandas.read_pickle(), and "
        "pass the data frame or save that as Parquet.",
    ),
    (rb"\x93NUMPY", "a NumPy array", "Make it a data frame with named columns, and pass that."),
    (rb"ORC[\0-\x08\n\x11].*\0", "an ORC file", _PASS.format("pandas.read_orc()")),
    (rb"Obj\x01", "an Avro file", _PASS.format("polars.read_avro()")),
    (
        rb'(\xef\xbb\xbf)?\s*(\[\s*)*(\{\s*"[^"\n]*"\s*:|\[\s*\[)',
        "JSON",
        _PASS.format("pandas.read_json()"),
    ),
    (rb"New MicroTSP Workfile|EViews File", "an EViews workfile", "In EViews, save it as CSV."),
    (rb"\s*<\?xml.*<gretldata", "a gretl data file", "In gretl, export it as CSV."),
    (rb".{0,3}<\?xml.*office:spreadsheet", "an XML spreadsheet", "Save it as .xlsx."),
    (
        rb"\*\*COMPRESSED\*\*",
        "a SAS file from PROC CPORT",
        "In SAS, restore it with PROC CIMPORT, and name the .sas7bdat file.",
    ),
    (rb"\0{12}\xc2\xea\x81\x63", "a SAS catalog of formats", "Name the .sas7bdat file."),
    (rb".{8}ENCRYPTEDSAV", "an encrypted SPSS file", "In SPSS, save it with no password."),
    (rb"\x0b\x0e\x0a[\x0c\xc1\xcd]", "a file of R's package qs", "In R, save it with saveRDS()."),
    (rb"%PDF-", "a PDF document", _COPY),
    (rb"\{\\rtf", "an RTF document", _COPY),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a", "an image", "Get the data file itself."),
    (rb"7z\xbc\xaf\x27\x1c", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a\x07", "a RAR archive", _UNPACK),
    (rb".{257}ustar(\0| +\0)", "a tar archive", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "a Zstandard archive", _UNPACK),
    (rb"\x04\x22\x4d\x18", "an LZ4 archive", _UNPACK),
    (rb"PK\x03\x04.{26}mimetype[\w/.]+opendocument\.(text|pres)", "an OpenDocument text", _COPY),
)
# These formats use the same containers as workbooks, namely a zip archive or Microsoft's older
# compound file. They are recognised by what the container holds.
_BY_MEMBER = {
    "word/document.xml": ("a Word document", _COPY),
    "ppt/presentation.xml": ("a PowerPoint presentation", _COPY),
}
_BY_STREAM = {
    "EncryptedPackage": ("an encrypted Office file", "Save it with no password."),
    "WordDocument": ("a Word document", _COPY),
    "PowerPoint Document": ("a PowerPoint presentation", _COPY),
}


def refuse_other_formats(content: bytes, name: str) -> None:
    if recognised := _recognise(content):
        description, remedy = recognised
        raise DataError(f"{name}: this is {description}, which tvhte does not read. {remedy}")


def _recognise(content: bytes) -> tuple[str, str] | None:
    for pattern, description, remedy in _BY_START:
        if re.match(pattern, content[:1024], re.S):
            return description, remedy
    if content.startswith(b"PK\x03\x04"):
        members = zipfile.ZipFile(io.BytesIO(content)).namelist()
        return next((_BY_MEMBER[entry] for entry in members if entry in _BY_MEMBER), None)
    if content.startswith(b"\xd0\xcf\x11\xe0") and not _has_stream(content, "Workbook"):
        return next(
            (match for stream, match in _BY_STREAM.items() if _has_stream(content, stream)), None
        )
    return None


def _has_stream(content: bytes, stream: str) -> bool:
    return f"{stream}\0".encode("utf-16-le") in content
