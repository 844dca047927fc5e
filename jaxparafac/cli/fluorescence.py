"""The command that goes from a fluorometer's folder to a report."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

import jaxparafac as jp
from jaxparafac.cli import console
from jaxparafac.cli.options import Output, flag, with_groups
from jaxparafac.data.files import expanded
from jaxparafac.errors import InputError

_files, _correcting, _model, _output = map(flag, ["Reading", "Corrections", "Model", "Output"])
_RIDGES = ("rayleigh", "raman", "rayleigh2", "raman2")
_RANGE = "LOWEST:HIGHEST"


@dataclass
class Files:
    folder: Annotated[Path, typer.Argument(help="The instrument's exports: a folder, or one file.")]
    sheet: Annotated[
        Path | None, _files("A table with each sample's blank, absorbance and dilution.")
    ] = None
    pattern: Annotated[str | None, _files("Which files to read, such as '*PEM.dat'.")] = None
    scans: Annotated[
        str | None, _files("For Shimadzu, the excitation of the scans: FIRST:LAST:STEP.")
    ] = None
    missing: Annotated[list[str] | None, _files("A number or word for no value. Repeatable.")] = (
        None
    )
    decimal: Annotated[str | None, _files("The decimal mark.")] = None
    drop: Annotated[list[str] | None, _files("Leave out NAME, or sample=a,b. Repeatable.")] = None
    emission: Annotated[str | None, _files("The range to keep, such as 300:600.")] = None
    excitation: Annotated[str | None, _files("The range to keep, such as 250:450.")] = None


@dataclass
class Corrections:
    blank: Annotated[
        str | None,
        _correcting("A file, folder, name or pattern. The default is files named like blanks."),
    ] = None
    subtract: Annotated[bool, _correcting("Whether to subtract the blank.")] = True
    correction: Annotated[
        list[str] | None,
        _correcting("The instrument's curves: emission=FILE, and again for excitation=FILE."),
    ] = None
    inner_filter: Annotated[
        bool, _correcting("Whether to use the absorbance, where there is any.")
    ] = True
    absorbance: Annotated[
        Path | None, _correcting("A file or folder of spectra, for the inner-filter effect.")
    ] = None
    path_length: Annotated[float, _correcting("The absorbance cell's length, in cm.")] = 1
    baseline: Annotated[
        str | None, _correcting("Take off the absorbance's mean in a range, such as 680:700.")
    ] = None
    raman_units: Annotated[
        bool, _correcting("Divide by the blank's Raman peak.", "--raman-units")
    ] = False
    raman_area: Annotated[float | None, _correcting("Divide by this Raman area instead.")] = None
    scatter: Annotated[bool, _correcting("Whether to remove scatter.")] = True
    width: Annotated[
        list[str] | None,
        _correcting(f"RIDGE=NM or RIDGE=BELOW:ABOVE, for {', '.join(_RIDGES)}. Repeatable."),
    ] = None
    below: Annotated[
        str | None,
        _correcting("Emission below the excitation: zero (the default), keep or missing."),
    ] = None
    interpolate: Annotated[
        bool, _correcting("Fill the ridges from both sides.", "--interpolate")
    ] = False


@dataclass
class Modelling:
    rank: Annotated[int | None, _model("Components; the default chooses.")] = None
    max_rank: Annotated[int, _model("The highest rank to choose from.")] = 6
    normalize: Annotated[bool, _model("Give all samples equal weight.", "--normalize")] = False
    splits: Annotated[int, _model("Random splits to test beside S4C6T3; 0 for no test.")] = 10
    threshold: Annotated[float, _model("The congruence that the halves must reach.")] = 0.95
    starts: Annotated[int | None, _model("How many starts.")] = None
    seed: Annotated[int, _model("Decides the random starts and splits.")] = 0


@with_groups
def eem(
    files: Files,
    corrections: Corrections,
    modelling: Modelling,
    output: Output,
    openfluor: Annotated[Path | None, _output("Write the spectra for OpenFluor (.txt).")] = None,
) -> None:
    """Correct a fluorometer's files, fit non-negative PARAFAC, and report."""
    from jaxparafac.eem.reading.exports import TEXT_ENDINGS, WORKBOOKS

    curves = _curves(corrections.correction or []) or []
    named = [files.sheet, corrections.blank, corrections.absorbance]
    named += curves.values() if isinstance(curves, dict) else curves
    inputs = [files.folder, *(expanded(path) for path in named if path)]
    # Subfolders are read too.
    endings = (*TEXT_ENDINGS, *WORKBOOKS)
    inputs += [f for root in inputs for f in root.glob("*/**/*") if f.suffix.lower() in endings]
    console.check_outputs(output, inputs, has_fit=True)
    if openfluor:
        console.check_output(openfluor, inputs, [".txt"], "--openfluor")
    options: dict[str, Any] = (
        _selection(files) | _corrections(corrections, files.sheet) | vars(modelling)
    )
    found = jp.eem.analyze(files.folder, **options)
    facts = console.common_facts("parafac", found.fit.shape, found.fit) | {
        "rank": len(found.table),
        "corrections": found.x.attrs.get("history", "").splitlines(),
        "table": found.table,
        "fmax": found.fmax,
        "stable": found.stability and found.stability.stable,
        "validated": found.validated,
        "threshold": modelling.threshold,
        "congruence": found.validation and found.validation.lowest,
        "outliers": found.outliers,
        "notes": found.notes,
    }
    console.report(found, found, facts, output)
    if openfluor:
        found.to_openfluor(openfluor, name=openfluor.stem)
        console.note(f"Wrote {openfluor}.")


def _selection(files: Files) -> dict[str, Any]:
    reading = {
        "pattern": files.pattern,
        "excitation": files.scans and _scans(files.scans),
        "missing": files.missing or (),
        "decimal": files.decimal,
    }
    limits = {
        mode: _numbers(words, f"--{mode}", _RANGE)
        for mode in ("emission", "excitation")
        if (words := getattr(files, mode)) is not None
    }
    drop = [name for word in files.drop or [] for name in _samples(word)]
    return {"reading": reading, "drop": drop, "sheet": files.sheet} | limits


def _samples(word: str) -> list[str]:
    """One name, or several in the form that the other commands take."""
    if not word.startswith("sample="):
        return [word]
    return [name.strip() for name in word.removeprefix("sample=").split(",")]


def _corrections(given: Corrections, sheet: Path | None) -> dict[str, object]:
    if not given.scatter and (given.width or given.interpolate or given.below):
        raise InputError("--width, --below and --interpolate do not go with --no-scatter.")
    if not given.inner_filter and given.absorbance:
        raise InputError("--absorbance does not go with --no-inner-filter.")
    if given.path_length != 1 and not (given.absorbance or sheet):
        raise InputError("--path-length is that of the absorbance, so give --absorbance too.")
    chosen = {"interpolate": given.interpolate, "below": given.below}
    scatter = dict(map(_width, given.width or [])) | {n: one for n, one in chosen.items() if one}
    return {
        "blank": given.blank,
        "subtract": given.subtract,
        "correction": _curves(given.correction or []),
        "absorbance": given.inner_filter and given.absorbance,
        "path_length": given.path_length,
        "baseline": bool(given.baseline) and _numbers(given.baseline or "", "--baseline", _RANGE),
        "raman_units": given.raman_units if given.raman_area is None else given.raman_area,
        "scatter": given.scatter and scatter,
    }


def _curves(words: list[str]) -> dict[str, str] | list[str] | None:
    """Files by their modes, or a bare pair of them."""
    if len(words) == 2 and not any("=" in word for word in words):
        return words
    curves = {mode: file for mode, _, file in (word.partition("=") for word in words) if file}
    if len(curves) < len(words) or not set(curves) <= {"emission", "excitation"}:
        raise InputError("--correction takes emission=FILE or excitation=FILE, each once.")
    return curves or None


def _width(word: str) -> tuple[str, object]:
    ridge, _, size = word.partition("=")
    if ridge not in _RIDGES:
        raise InputError(f"--width takes RIDGE=NM for one of {', '.join(_RIDGES)}, not {word!r}.")
    return ridge, _numbers(size if ":" in size else f"{size}:{size}", "--width", "BELOW:ABOVE")


def _scans(words: str) -> list[float]:
    first, last, step = _numbers(words, "--scans", "FIRST:LAST:STEP")
    steps = abs((last - first) / step) if step else 0
    if not 0 < steps < 10_000 or abs(steps - round(steps)) > 0.01:
        raise InputError(f"--scans needs a step that leads from the first to the last: {words!r}.")
    return np.linspace(first, last, round(steps) + 1).tolist()


def _numbers(words: str, name: str, form: str) -> tuple[float, ...]:
    try:
        return tuple(float(word) for word, _ in zip(words.split(":"), form.split(":"), strict=True))
    except ValueError:
        raise InputError(f"{name} takes numbers of nm as {form}, not {words!r}.") from None
