"""The bytes of a text file, in whatever encoding, as UTF-8."""

from __future__ import annotations

import codecs
import importlib
import re
from pathlib import Path

from jaxparafac.data.reading.messages import note, parsing
from jaxparafac.errors import InputError

COMPRESSIONS = {".gz": "gzip", ".bz2": "bz2", ".xz": "lzma"}

# The mark of UTF-32 begins with that of UTF-16, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Western words have an accent here and there. Other scripts fill whole words with high bytes,
# and some bytes have no meaning in the Western code page.
_NOT_WESTERN = re.compile(rb"[\x80-\x9f\xa1-\xff]{3}|[\x81\x8d\x8f\x90\x9d]")
_END_OF_FILE = b"\x1a"


def utf8_bytes(path: Path, encoding: str | None) -> bytes:
    raw = _decompressed(path)
    data = _recoded(raw, encoding or _marked_encoding(raw) or _unmarked_encoding(raw, path))
    if b"\0" in data:
        raise InputError(
            "The file holds binary data, so it is corrupt or not text. Save it as CSV, or give it "
            "the ending of its format: .xlsx, .xls, .sav, .dta, .parquet, .npy, .npz, .mat, .rda, "
            ".rds or .nc."
        )
    return data.removeprefix(codecs.BOM_UTF8).removesuffix(_END_OF_FILE)


def _decompressed(path: Path) -> bytes:
    raw = path.read_bytes()
    module = COMPRESSIONS.get(path.suffix.lower())
    if module is None:
        return raw
    with parsing(f"a {module} archive"):
        return importlib.import_module(module).decompress(raw)


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Digits and delimiters in UTF-16 have a zero in every other byte.
    even, odd = raw[0:4096:2].count(0), raw[1:4096:2].count(0)
    if max(even, odd) > max(min(len(raw), 4096) / 8, 4 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _unmarked_encoding(raw: bytes, path: Path) -> str:
    if b"\0" in raw:
        return "latin-1"  # It decodes anything, and leaves the zeros to be refused.
    # Text in a code page almost never holds a valid UTF-8 sequence by chance.
    if raw.isascii() or not raw.decode("utf-8", errors="ignore").isascii():
        return "utf-8"
    if found := _NOT_WESTERN.search(raw):
        raise _undecodable("UTF-8 or Western European text", raw[: found.start()].count(b"\n"))
    note(
        f"{path.name} is not UTF-8, and is read as Windows-1252 (Western European). If its labels "
        "look wrong, set the encoding option."
    )
    return "cp1252"


def _recoded(raw: bytes, encoding: str) -> bytes:
    if encoding == "utf-8" and raw.isascii():
        return raw
    try:
        return raw.decode(encoding).encode()
    except UnicodeError as error:
        before = raw[: getattr(error, "start", 0)]
        raise _undecodable(f"valid {encoding}", before.count(b"\n")) from None


def _undecodable(expected: str, lines_before: int) -> InputError:
    return InputError(
        f"Line {lines_before + 1} is not {expected}, so the file is in another encoding, truncated "
        "or corrupt. Set the encoding option (such as 'cp1250', 'cp1251' or 'shift_jis'), or save "
        "the file as UTF-8."
    )
