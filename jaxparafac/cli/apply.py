"""The command that applies a saved fit to a new file."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import jaxparafac as jp
from jaxparafac.cli import console, parsing
from jaxparafac.cli.options import Output, flag, with_groups
from jaxparafac.cli.reading import Reading, open_input
from jaxparafac.data.files import write_bytes
from jaxparafac.data.labelled import Labelled
from jaxparafac.errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame

    from jaxparafac.results.samples.assessment import Assessment

_output = flag("Output")


@with_groups
def apply(
    saved: Annotated[Path, typer.Argument(help="A fit that --out FILE.nc wrote.")],
    reading: Reading,
    mode: Annotated[
        str | None, typer.Option(help="The mode of the samples: the first, or the slices.")
    ] = None,
    level: Annotated[
        float, typer.Option(help="The share of ordinary samples that each limit lets pass.")
    ] = 0.99,
    json: Annotated[bool, _output("Print one JSON object.", "--json")] = False,
    out: Annotated[
        list[Path] | None,
        _output("Write a report (.html) or a row for each sample (.csv, .xlsx). Repeatable."),
    ] = None,
) -> None:
    """Score the samples of a new file with a saved fit, and flag those that it does not suit."""
    from jaxparafac.results.scoring import sample_axis  # They load JAX.
    from jaxparafac.results.state import state_of

    for path in out or []:
        console.check_output(path, [saved, reading.file], [".html", ".csv", ".xlsx"])
    fit = jp.load(saved)
    state, (x, _) = state_of(fit), open_input(reading, Output(), has_fit=False)
    name = fit.modes[sample_axis(state, mode and parsing.mode(mode, state.modes))]
    try:
        found = fit.assess(x, name, level=level)
    except InputError as error:
        hint = f" The samples were taken to be the levels of {name!r}; --mode names another mode."
        raise InputError(f"{error}{hint if mode is None else ''}") from None
    table = _with_amounts(found.scores.add_prefix("score_"), fit, x, name)
    table = table.assign(**{column: own.to_numpy() for column, own in found.table.items()})
    facts = {"python": repr(fit.model), "mode": name, "level": level, "table": table}
    console.report(found, None, facts, Output(json=json))
    for path in out or []:
        _write(path, found, table)
        console.note(f"Wrote {path}.")


def _with_amounts(table: "DataFrame", fit: "jp.Fit", x: Labelled, mode: str) -> "DataFrame":
    from jaxparafac.results.samples.amounts import why_no_amounts
    from jaxparafac.results.state import state_of

    if why_no_amounts(state_of(fit), fit.modes.index(mode)):
        return table
    amounts = fit.amounts(mode, new=x)
    return table.assign(**{f"amount_{name}": own.to_numpy() for name, own in amounts.items()})


def _write(path: Path, found: "Assessment", table: "DataFrame") -> None:
    from jaxparafac.data.export import export_tables, inert

    if path.suffix.lower() == ".html":
        found.to_html(path)
    elif path.suffix.lower() == ".xlsx":
        export_tables({table.index.name: table}, path)
    else:
        name, *labels = inert([table.index.name, *table.index])
        write_bytes(path, table.set_axis(labels).to_csv(index_label=name).encode())
