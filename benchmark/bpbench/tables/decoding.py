"""Turn a file of any encoding, or a workbook, into UTF-8 text whose lines end in a line feed."""

import codecs
import csv
import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

from bpbench.errors import InputError

MAX_FILE_BYTES = 2 * 1024**3
MAX_WORKBOOK_BYTES = 512 * 1024**2
MAX_SHEET_CELLS = 50_000_000
_BLOCK = 1 << 22
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# How other kinds of file begin, so that a message can name them.
_OTHER_FORMATS = {
    b"\x93NUMPY": "a NumPy array",
    b"MATLAB ": "a MATLAB file",
    b"\x89HDF": "an HDF5 file",
    b"PAR1": "a Parquet file",
    b"ARROW1": "an Arrow file",
    b"\xffBIOSEMI": "a BDF file",
    b"XDF:": "an XDF file",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF": "a PDF document",
    b"$FL2": "an SPSS file",
    b"SQLite format": "an SQLite database",
    b"\x80\x04\x95": "a Python pickle",
    b"\x80\x05\x95": "a Python pickle",
}
_CODE_PAGES = ["cp1252", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "big5"]


@dataclass(frozen=True)
class Sheet:
    """The text of a file, or of one sheet of a workbook as CSV. `title` is None for a text file."""

    data: bytes
    title: str | None = None
    notes: tuple[str, ...] = ()


def read_text(source: Path | str | bytes, name: str = "") -> str:
    """Read a file as text, whatever its encoding. Use it for a layout that is no plain table.

    Parameters
    ----------
    source : Path, str or bytes
        The file, or its content. A workbook gives its first sheet as CSV.
    name : str
        What messages call it; by default, its path.

    Returns
    -------
    str
        The text, with a line feed at each line's end.

    Examples
    --------
    >>> read_text("Rate: 30 s\\r\\nÉveil".encode("utf-16")).splitlines()
    ['Rate: 30 s', 'Éveil']
    """
    return next(sheets(source, name or name_of(source))).data.decode()


def name_of(source: object) -> str:
    return str(source) if isinstance(source, Path | str) else "the table"


def sheets(source: Path | str | bytes, name: str) -> Iterator[Sheet]:
    """At least one sheet. The content decides the format, since devices write text into `.xls` files."""
    data = source if isinstance(source, bytes) else _read(Path(source), name)
    if data.startswith((_ZIP, _OLD_EXCEL)):
        yield from _workbook(data, name)
        return
    for signature, kind in _OTHER_FORMATS.items():
        if data.startswith(signature) and not data[:4096].replace(b"\0", b"\xff").isascii():
            raise InputError(f"{name} is {kind}, not a table. Save it as CSV or as .xlsx.")
    data, notes = _as_utf8(data, name)
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # DOS ends a file with Ctrl-Z, and loggers pad theirs with zeros.
    data = data.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a\0")
    if b"\0" in data:
        raise InputError(f"{name} is not a table: it holds binary data. Save it as CSV or as .xlsx.")
    if not data or data.isspace():
        raise InputError(f"{name} is empty. Export it again.")
    yield Sheet(data, notes=notes)


def _read(path: Path, name: str) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{name} is a folder. Name the table in it.")
        if (size := path.stat().st_size) > MAX_FILE_BYTES:
            raise InputError(
                f"{name} has {size / 1024**3:.1f} GiB; the limit for a table is "
                f"{MAX_FILE_BYTES / 1024**3:g} GiB. Split it, or store signals as EDF or WFDB."
            )
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{name} cannot be read: {error.strerror}. Check the path.") from None


def _as_utf8(data: bytes, name: str) -> tuple[bytes, tuple[str, ...]]:
    encoding = next((encoding for mark, encoding in _MARKS.items() if data.startswith(mark)), None)
    even, odd = data[0:400:2], data[1:400:2]
    if encoding is None and abs(even.count(0) - odd.count(0)) > len(even) / 3:
        encoding = "utf-16-be" if even.count(0) > odd.count(0) else "utf-16-le"
    if encoding:
        try:
            return data.decode(encoding).encode(), ()
        except UnicodeError:
            raise InputError(
                f"{name} is {encoding} text that is cut off or damaged. Export it again."
            ) from None
    if data.isascii() or b"\0" in data[:4096] or _is_utf8(data):
        return data, ()
    encoding = _code_page(data)
    note = f"{name} is not valid UTF-8 and was read as {encoding}; if letters look wrong, save it as UTF-8."
    text = data.removeprefix(codecs.BOM_UTF8).decode(encoding, "surrogateescape")
    return re.sub("[\udc00-\udcff]", _stray_byte, text).encode(), (note,)


def _stray_byte(found: re.Match[str]) -> str:
    return bytes([ord(found[0]) - 0xDC00]).decode("cp1252", "replace")


def _is_utf8(data: bytes) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(data), _BLOCK):
            decoder.decode(data[start : start + _BLOCK], final=start + _BLOCK >= len(data))
    except UnicodeError:
        return False
    return True


def _code_page(data: bytes) -> str:
    """The legacy encoding of text that is not UTF-8."""
    sample = data[:65536]
    text = sample.decode(errors="replace")
    if text.count("\ufffd") * 4 < len(re.findall(r"[^\0-\x7f]", text)):
        return "utf-8"  # With a stray byte or two.
    # Western text has lone accents, on which detectors do badly; other scripts come in runs of bytes.
    if not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample[: sample.rfind(b"\n") + 1] or sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def _workbook(data: bytes, name: str) -> Iterator[Sheet]:
    from python_calamine import CalamineWorkbook

    try:
        _check_size(data, name)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        for title in book.sheet_names or [""]:
            text = io.StringIO()
            rows = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
            csv.writer(text, lineterminator="\n").writerows([_cell(value) for value in row] for row in rows)
            yield Sheet(text.getvalue().encode(), title)
    except (InputError, GeneratorExit, KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # A damaged workbook can make calamine panic, which is no Exception.
        raise InputError(
            f"{name} is not a workbook that can be opened: it is damaged, has a password or is another kind "
            "of archive. Save it again as .xlsx or CSV."
        ) from None


def _check_size(data: bytes, name: str) -> None:
    """Refuse a workbook before it is unpacked; calamine allocates a sheet's whole bounding box."""
    archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(_ZIP) else None
    size = sum(member.file_size for member in archive.infolist()) if archive else len(data)
    if size > MAX_WORKBOOK_BYTES:
        raise InputError(
            f"{name} unpacks to {size / 1024**2:,.0f} MiB; the limit for a workbook is "
            f"{MAX_WORKBOOK_BYTES / 1024**2:g} MiB. Save it as CSV."
        )
    if archive is None:
        return
    for member in archive.namelist():
        if "worksheets/" not in member:
            continue
        xml = archive.read(member)
        height = max((int(row) for row in re.findall(rb'row r="(\d+)"', xml)), default=0)
        width = 0
        for letters in {found[1] for found in re.finditer(rb'c r="([A-Z]+)\d+"[^>/]*>', xml)}:
            width = max(width, sum((letter - 64) * 26**k for k, letter in enumerate(letters[::-1])))
        if height * width > MAX_SHEET_CELLS:
            raise InputError(
                f"{name} has a sheet of {height:,} rows by {width:,} columns; the limit is "
                f"{MAX_SHEET_CELLS:,} cells. Delete stray cells far from the table, or save it as CSV."
            )


def _cell(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return str(value).replace("\n", " ").replace("\r", " ")
