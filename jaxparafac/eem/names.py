"""What names say: which EEMs may be blanks, and which files come from one run.

Files of one run share a name but for a tag at either end, as `lake`, `lake_blank` and `abs_lake`
do, or an Aqualog's `lakeSEM`, `lakeBEM`, `lakePEM` and `lakeABS`.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase

from jaxparafac.data.reading.text.spelling import plain_label

EEM_TAGS = "eem|sem|pem"
BLANK_TAGS = "blank|blanc|blk|bem|milli[-_ ]?q|mqw?"
ABSORBANCE_TAGS = "absorbance|abs"

RAW, PROCESSED, BLANK = "SEM", "PEM", "BEM"
"""How an Aqualog ends the names of a sample as measured, as corrected, and of its blank."""

_BLANK_WORD = re.compile(
    r"blank(?!et)|blanc(?![a-z])|milli[-_ ]?q|(?<![a-z])(blk|mq|mqw|nano|nanopure)(?![a-z])",
    re.IGNORECASE,
)


def partners(wanted: Iterable[str], names: Sequence[str], tags: str = EEM_TAGS) -> list[int | None]:
    """Where each has its own name among `names`, or else the only one of the same run."""
    same, alike = defaultdict(set), defaultdict(set)
    for at, name in enumerate(names):
        same[plain_label(name)].add(at)
        for spelling in _spellings(name, tags):
            alike[spelling].add(at)
    found = (
        same[plain_label(name)] or {at for one in _spellings(name, EEM_TAGS) for at in alike[one]}
        for name in wanted
    )
    return [min(places) if len(places) == 1 else None for places in found]


def suggests_blank(name: str) -> bool:
    return name.endswith(BLANK) or bool(_BLANK_WORD.search(name.rpartition("/")[2]))


def matches(name: str, pattern: str) -> bool:
    """Whether a name, with or without its folder, is this one or fits it as a pattern."""
    name, pattern = _folded(name), _folded(pattern)
    return name == pattern or any(fnmatchcase(n, pattern) for n in (name, name.rpartition("/")[2]))


def _spellings(name: str, tags: str) -> set[str]:
    """The name whole too, since what ends `crabs` is no tag."""
    whole = _folded(name)
    return {whole, re.sub(rf"(?<![^/])({tags})[-_ ]+|[-_ ]*({tags})$", "", whole)} - {""}


def _folded(name: str) -> str:
    return plain_label(name).casefold()
