"""Constrained three-way and n-way analysis on JAX.

The public names are listed in `__init__.pyi`. Each loads on first use, so that importing the
package, or asking the command line for help, does not import JAX.
"""

import lazy_loader as _lazy_loader

# It notes the state of the files before any other is loaded.
from jaxparafac import source as _source  # noqa: F401

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
