"""One spelling for text that looks the same on every screen."""

import unicodedata

_INVISIBLE = str.maketrans("\u00a0\u2007\u202f", "   ", "\u200b\u2060\ufeff")


def plain_label(text: str) -> str:
    """`text` trimmed, with ordinary spaces for no-break ones and its accents composed (NFC)."""
    if text.isascii():
        return text.strip()
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE)).strip()


def duration_label(seconds: float) -> str:
    """Hours, minutes and seconds as on a clock, but with hours that run on past 24."""
    minutes, rest = divmod(round(abs(seconds), 6), 60)
    fraction = f"{rest:09.6f}".rstrip("0").removesuffix(".")
    return f"{'-' * (seconds < 0)}{minutes // 60:02.0f}:{minutes % 60:02.0f}:{fraction}"
