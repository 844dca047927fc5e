"""A model's spectra as a file for OpenFluor, the database of published fluorescence models."""

import datetime

import numpy as np

from jaxparafac.data.files import PathLike, write_bytes
from jaxparafac.data.reading.messages import listing
from jaxparafac.eem.components import components
from jaxparafac.eem.notes import note
from jaxparafac.eem.validation import impossible_emission
from jaxparafac.errors import InputError
from jaxparafac.results.fit import Fit
from jaxparafac.version import __version__

_FIELDS = (
    "name", "creator", "email", "doi", "reference", "unit", "toolbox", "date", "fluorometer",
    "nSample", "constraints", "validation", "methods", "preprocess", "sources", "ecozones",
    "description",
)  # fmt: skip
_LONGEST_DESCRIPTION = 256
_COLUMNS = "Excitation/Emission (Ex, Em), wavelength [nm], component_n [loading]"


def to_openfluor(fit: Fit, path: PathLike, **fields: object) -> None:
    r"""Write the spectra for OpenFluor (Murphy et al., 2014, Analytical Methods 6, 658–661).

    The file is tab-separated text: a line for each field, and then one for each excitation and
    each emission wavelength. Every spectrum has unit length.

    Args:
        fit: A PARAFAC fit of EEMs, whose levels are wavelengths.
        path: The file to write, usually ending in `.txt`.
        **fields: Any of name, creator, email, doi, reference, unit, toolbox, date, fluorometer,
            nSample, constraints, validation, methods, preprocess, sources, ecozones and
            description (at most 256 characters). The fit gives toolbox, date, nSample and
            constraints; the others are empty by default.

    Example:
        >>> import pathlib, tempfile
        >>> import jaxparafac as jp
        >>> import xarray as xr
        >>> modes = dict(sample=range(12), emission=range(400, 405), excitation=range(250, 254))
        >>> fit = jp.fit(xr.DataArray(jp.simulate((12, 5, 4), 2).x, modes), jp.Parafac(2))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     jp.eem.to_openfluor(fit, f"{folder}/model.txt", name="Lakes")
        ...     pathlib.Path(folder, "model.txt").read_text().splitlines()[3]
        'name\tLakes'
    """
    amounts, emission, excitation = components(fit)
    for doubt in impossible_emission(fit):
        note(doubt)
    known = {
        "toolbox": f"jaxparafac {__version__}",
        "date": datetime.date.today().isoformat(),
        "nSample": len(amounts),
        "constraints": repr(fit.model),
    }
    lines = ["#", "# Fluorescence Model", "#", *_header(known | fields), "#", f"# {_COLUMNS}", "#"]
    for tag, spectra in (("Ex", excitation), ("Em", emission)):
        lengths = np.linalg.norm(spectra, axis=0)
        if not lengths.all():
            raise InputError("A component is zero, so it has no spectra. Fit a lower rank.")
        for wavelength, *loadings in (spectra / lengths).itertuples():
            numbers = (
                np.format_float_positional(n + 0, 10, trim="-") for n in (wavelength, *loadings)
            )
            lines.append("\t".join([tag, *numbers]))
    write_bytes(path, "\n".join([*lines, ""]).encode())


def _check_fields(fields: dict[str, object]) -> None:
    if unknown := [name for name in fields if name not in _FIELDS]:
        raise InputError(
            f"OpenFluor has no field {listing(unknown)}. It has {listing(_FIELDS, len(_FIELDS))}."
        )
    if (length := len(str(fields.get("description", "")))) > _LONGEST_DESCRIPTION:
        raise InputError(
            f"The description has {length} characters, and OpenFluor takes {_LONGEST_DESCRIPTION}."
        )


def _header(fields: dict[str, object]) -> list[str]:
    _check_fields(fields)
    # A tab or a line break in a value would shift every field below it.
    return [f"{name}\t{' '.join(str(fields.get(name) or '').split())}" for name in _FIELDS]
