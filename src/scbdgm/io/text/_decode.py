"""Turn the bytes of a text file into lines."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from pathlib import Path

from ..._messages import arg, logger
from .._files import HDF5_SIGNATURE, damaged, first_bytes, open_bytes

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",  # starts like the UTF-16 mark, so it comes first
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_FORMATS = {
    rb"PK\x03\x04": "a zip archive or a damaged Excel workbook. Unpack it, or save the sheet as xlsx or CSV",
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel or Word file. Save it as xlsx, CSV or plain text",
    rb"(RD[XA]\d\n)?X\n\0": "an R data file. Export it from R as CSV, a 10x folder or h5ad",
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|\x1f\x8b|.{257}ustar": "an archive. Unpack it first",
    re.escape(HDF5_SIGNATURE): "an HDF5 file, not text. Pass a CSV file; unpack a gzipped h5 or h5ad first",
    rb"\{\\rtf|%PDF": "a formatted document. Save it as plain text",
    rb"(?i)\s*<(!doctype|html|\?xml)": "a web page or XML. Download the data file itself, or save it as CSV",
    rb'\s*\{\s*"': "JSON. Save it as a table, or load it with `json.load` and pass what it holds",
    rb"version https://git-lfs": "a Git LFS pointer. Fetch the file itself with `git lfs pull`",
}
_UNDECODED = re.compile("[\udc80-\udcff]")
# Other code pages give themselves away by runs of such bytes (Cyrillic, Chinese), or by letters where cp1252 has
# rare signs or nothing (the Mac's, DOS).
_NOT_WESTERN = re.compile(rb"[\x81-\x84\x86-\x90\x95\x98\x9a\x9b\x9d-\x9f]|[\x80-\x9f\xa1-\xff]{3}")


class TextFile:
    """A plain or gzipped file, whatever its encoding and line ends."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.path = path
        self._encoding = _find_encoding(path, encoding)
        self._may_be_western = encoding is None and self._encoding == "utf-8"
        self._has_warned = False

    def __iter__(self) -> Iterator[str]:
        try:
            with io.TextIOWrapper(open_bytes(self.path), encoding=self._encoding, errors="surrogateescape") as stream:
                for number, line in enumerate(stream, start=1):
                    undecoded = not line.isascii() and _UNDECODED.search(line)
                    yield self._as_western(line, number, undecoded.start()) if undecoded else line
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise damaged(self.path, "a gzip file", error) from error
        except UnicodeError as error:
            raise damaged(self.path, f"{self._encoding} text", error) from error

    def _as_western(self, line: str, number: int, position: int) -> str:
        """Read a line that is not UTF-8 as Excel writes it in Western Europe and the Americas, or refuse it."""
        near, raw = slice(max(0, position - 15), position + 15), line.encode(errors="surrogateescape")
        is_partly_utf8 = not _UNDECODED.sub("", line).isascii()
        if not self._may_be_western or is_partly_utf8 or _NOT_WESTERN.search(raw):
            from charset_normalizer import from_bytes

            # On a few words the library seldom tells code pages apart, so its guess is only an example.
            guess = from_bytes(raw, cp_exclusion=["utf_16_be", "utf_16_le"]).best()
            raise ValueError(
                f"{self.path}, line {number}: {_UNDECODED.sub('?', line[near]).strip()!r} is not valid "
                f"{self._encoding}. Save the file as UTF-8, or pass its code page, such as "
                f"{arg('encoding', guess.encoding if guess else 'mac_roman')}."
            )
        western = raw.decode("cp1252")
        if not self._has_warned:
            self._has_warned = True
            logger.warning(
                f"{self.path} is not UTF-8, and is read as cp1252 (Western European Windows). If line {number} does "
                f"not say {western[near].strip()!r}, pass the right code page as {arg('encoding')}."
            )
        return western


def _find_encoding(path: Path, encoding: str | None) -> str:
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
