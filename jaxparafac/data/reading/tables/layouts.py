"""Which layout a sheet has."""

from __future__ import annotations

from jaxparafac.data.labelled import Labelled
from jaxparafac.data.reading.matrices.folding import fold
from jaxparafac.data.reading.matrices.matrix import read_matrix
from jaxparafac.data.reading.naming import name_modes
from jaxparafac.data.reading.options import Options
from jaxparafac.data.reading.tables.assembly import read_table
from jaxparafac.data.reading.tables.headings import find_heading
from jaxparafac.data.reading.tables.pivots import read_pivot
from jaxparafac.data.reading.text.sheets import Sheet


def read_sheet(sheet: Sheet, options: Options) -> Labelled:
    if heading := find_heading(sheet, options):
        return read_pivot(sheet, heading, options)
    if options.unfolded:
        options.require_slices()
        return name_modes(fold(read_matrix(sheet, options), options), options.modes)
    options.refuse_labels()
    return read_table(sheet, options)
