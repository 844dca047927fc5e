"""Record a release: with its code first on the path, `python -m tests.release.record COMMIT`."""

import json
import sys
import warnings
from pathlib import Path

import jaxparafac as jp
from tests.release import cases, interface


def write(file, entries):
    """One entry a line, so that the file can be searched."""
    lines = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items())
    file.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def record(folder):
    folder.mkdir()
    write(folder / "names.json", interface.names())
    write(folder / "flags.json", interface.flags())
    contents = {}
    for name, (x, model, options) in cases.FITS.items():
        fit = jp.fit(x, model, starts=3, **options)
        fit = fit.rotate("harris-kaiser") if name == "weighted-pca" else fit
        fit.save(folder / f"{name}.nc")
        contents[name] = {"numbers": cases.numbers(fit), "words": cases.words(fit)}
    write(folder / "fits.json", contents)
    table = cases.study(folder / "study", lambda fit, truth: fit.triple_cosine).table
    write(folder / "study.json", json.loads(table.to_json(double_precision=15)))


if __name__ == "__main__":
    warnings.simplefilter("ignore", jp.JaxparafacWarning)
    record(Path(__file__).parent / sys.argv[1])
