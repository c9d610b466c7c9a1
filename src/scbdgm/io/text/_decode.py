"""Turn the bytes of a text file into lines."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from pathlib import Path

from ..._messages import arg
from .._files import HDF5_SIGNATURE, damaged, first_bytes, open_bytes

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",  # starts like the UTF-16 mark, so it comes first
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_FORMATS = {
    rb"PK\x03\x04": "an Excel workbook or a zip archive. Save the sheet as CSV, or unpack the archive",
    rb"\xd0\xcf\x11\xe0": "an Excel or Word file. Save it as CSV or plain text",
    rb"(RD[XA]\d\n)?X\n\0": "an R data file. Export it from R as CSV, a 10x folder or h5ad",
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|\x1f\x8b|.{257}ustar": "an archive. Unpack it first",
    re.escape(HDF5_SIGNATURE): "an HDF5 file, not text. Pass a CSV file; unpack a gzipped h5 or h5ad first",
    rb"\{\\rtf|%PDF": "a formatted document. Save it as plain text",
    rb"(?i)\s*<(!doctype|html|\?xml)": "a web page or XML. Download the data file itself, or save it as CSV",
    rb"version https://git-lfs": "a Git LFS pointer. Fetch the file itself with `git lfs pull`",
}
_UNDECODED = re.compile("[\udc80-\udcff]")


def find_encoding(path: Path, encoding: str | None) -> str:
    """Return the encoding that the file marks, else the given one, else UTF-8."""
    if path.is_dir():
        raise ValueError(f"{path} is a folder. Pass a text or CSV file.")
    head = first_bytes(path)
    for signature, description in _OTHER_FORMATS.items():
        if re.match(signature, head, re.DOTALL):
            raise ValueError(f"{path} is {description}.")
    for mark, marked in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return marked
    if encoding is not None:
        try:
            "a".encode(encoding)
        except LookupError:
            raise ValueError(f"{arg('encoding', encoding)} is unknown. Use a name such as 'cp1252'.") from None
        return encoding
    for name, high, low in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        if high.count(0) > len(high) / 2 and 0 not in low:
            return name
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", head)) > max(1, len(head) / 50):
        raise ValueError(f"{path} is a binary file of an unknown type. Export the data as CSV.")
    return "utf-8"


def read_lines(path: Path, encoding: str) -> Iterator[str]:
    """Yield the lines of a plain or gzipped file, whatever its line ends."""
    try:
        with io.TextIOWrapper(open_bytes(path), encoding=encoding, errors="surrogateescape") as stream:
            for number, line in enumerate(stream, start=1):
                if not line.isascii() and (bad := _UNDECODED.search(line)):
                    near = _UNDECODED.sub("?", line[max(0, bad.start() - 15) : bad.end() + 15]).strip()
                    raise ValueError(
                        f"{path}, line {number}: {near!r} is not valid {encoding}. Save the file as UTF-8, "
                        f"or pass its code page, such as {arg('encoding', 'cp1252')} for Western European Windows."
                    )
                yield line
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise damaged(path, "a gzip file", error) from error
    except UnicodeError as error:
        raise damaged(path, f"{encoding} text", error) from error
