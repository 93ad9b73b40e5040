"""From a path to a plain file: unpacked, and if it is text, in UTF-8. Nothing is held in memory whole."""

import bz2
import codecs
import gzip
import lzma
import re
import shutil
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from ..helpers.errors import DataError, warn

Content = TypeVar("Content")
ZIP = b"PK\x03\x04"
WESTERN = "cp1252"  # the guess for text that is not UTF-8
SNIFFED = 4096  # bytes that tell a file's kind
_OPENERS: dict[bytes, Callable[[Path], Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")


def start_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(SNIFFED)


def unpacked(path: Path, scratch: Path) -> Path:
    """The file itself, or what it holds, under that one's name in the folder `scratch`."""
    if not path.is_file():  # a pipe can be read only once
        path = _copy(path.open("rb"), scratch / f"piped{path.suffix}")
    start = start_of(path)
    for magic, opener in _OPENERS.items():
        if start.startswith(magic):
            is_wrapper = path.suffix.lower() in (".gz", ".bz2", ".xz")  # R compresses without saying so
            return _copy(opener(path), scratch / f"unpacked{Path(path.stem).suffix if is_wrapper else path.suffix}")
    if start.startswith(ZIP):
        with zipfile.ZipFile(path) as archive:
            members = [
                name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")
            ]
            if "mimetype" in members or "xl/workbook.bin" in members:
                raise DataError(f"{path} is a kind of document that crcfast cannot read. Save it as .xlsx or CSV.")
            if "[Content_Types].xml" not in members:
                if len(members) != 1:
                    raise DataError(
                        f"The archive holds {len(members)} files, not one. Unpack it and name the data file."
                    )
                return _copy(archive.open(members[0]), scratch / f"unpacked{Path(members[0]).suffix}")
    return path


def _copy(source: Any, target: Path) -> Path:  # noqa: ANN401  (each decompressor has its own type of file)
    with source, target.open("wb") as file:
        shutil.copyfileobj(source, file)
    return target


def wide_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, by the byte-order mark or by the zeros that Latin text has in every other byte."""
    if marked := next((name for mark, name in _MARKS if start.startswith(mark)), None):
        return marked
    for name, high, low in (("utf-16-le", start[1::2], start[::2]), ("utf-16-be", start[::2], start[1::2])):
        if 2 * high.count(0) > len(high) and 20 * len(_CONTROL.findall(low)) < len(low):
            return name
    return None


def is_binary(start: bytes) -> bool:
    return wide_encoding(start) is None and (0 in start or 20 * len(_CONTROL.findall(start)) > len(start))


def as_utf8(path: Path, encoding: str, target: Path, tidy: Callable[[str], str] = str) -> Path:
    """A copy in UTF-8, with each line passed through `tidy`."""
    try:
        with path.open(encoding=encoding) as source, target.open("w", encoding="utf-8", newline="") as copy:
            copy.writelines(map(tidy, source))
    except (UnicodeError, LookupError) as error:
        raise undecodable(error) from None
    return target


def undecodable(error: Exception) -> DataError:
    return DataError(f"The file's text cannot be decoded ({error}). Name its encoding with encoding= (--encoding).")


def decoded(read: Callable[[str | None], Content], encoding: str | None) -> Content:
    """`read` takes an encoding, or None for the file's own. Where that fails, Windows-1252 is the guess."""
    try:
        return read(encoding)
    except (UnicodeError, LookupError) as error:
        if encoding:
            raise undecodable(error) from None
    content = read(WESTERN)
    warn_of_western()
    return content


def warn_of_western() -> None:
    warn("The file is not UTF-8 and was read as Windows-1252. If names look wrong, name its encoding.")
