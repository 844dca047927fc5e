"""One spelling for text that looks the same on every screen."""

import unicodedata

_INVISIBLE = str.maketrans("\u00a0\u2007\u202f", "   ", "\u200b\u2060\ufeff")


def plain_label(text: str) -> str:
    """`text` trimmed, with ordinary spaces for no-break ones and its accents composed (NFC)."""
    if text.isascii():
        return text.strip()
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE)).strip()
