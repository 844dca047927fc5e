"""Files and data frames in, labelled arrays out. Heavy libraries load when a format needs them."""

from jaxparafac.data.reading.entry import from_frame, read, read_labelled
from jaxparafac.data.reading.options import LABELS, LAYOUTS, MAX_CELLS

__all__ = ["LABELS", "LAYOUTS", "MAX_CELLS", "from_frame", "read", "read_labelled"]
