"""The public names. `__init__.py` reads this list, and imports each name on first use."""

from .analysis import Analysis as Analysis
from .analysis import analyze as analyze
from .blanks import split_blanks as split_blanks
from .blanks import subtract_blank as subtract_blank
from .components import fmax as fmax
from .figures import plot_components as plot_components
from .figures import plot_residuals as plot_residuals
from .figures import plot_samples as plot_samples
from .inner_filter import correct_inner_filter as correct_inner_filter
from .openfluor import to_openfluor as to_openfluor
from .preparing import prepare as prepare
from .raman import raman_area as raman_area
from .raman import to_raman_units as to_raman_units
from .reading.absorbance import read_absorbance as read_absorbance
from .reading.samples import read as read
from .scatter import remove_scatter as remove_scatter
from .simulation import simulate as simulate
