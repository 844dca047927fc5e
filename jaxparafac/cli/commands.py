"""The commands."""

from types import SimpleNamespace
from typing import Annotated, Any

import typer

import jaxparafac as jp
from jaxparafac.cli import apply, console, fluorescence, parsing, solution
from jaxparafac.cli.options import Fitting, Modelling, Output, Rank, with_groups
from jaxparafac.cli.reading import Reading, open_input
from jaxparafac.errors import InputError

app = typer.Typer(
    help="Constrained three-way and n-way analysis.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

SplitMode = Annotated[
    str | None, typer.Option(help="The mode to split; the default is the longest.")
]
Splits = Annotated[int, typer.Option(help="How many random splits.")]


@app.command()
@with_groups
def demo(output: Output) -> None:
    """Fit a simulated array, and show how well the planted components came back."""
    console.check_outputs(output, [], has_fit=True)
    x, planted = jp.simulate((30, 16, 15), 3, congruence=0.5, noise=0.3)
    found = jp.fit(x, jp.Parafac(3))
    recovery = jp.congruence(planted, found)
    text = (
        "Three components were planted in a 30 × 16 × 15 array, under 30% noise.\n"
        f"Parafac(3) explains {found.explained:.2%} of the sum of squares.\n\n"
        "Congruence of each planted column with the fitted one (1 is perfect):\n"
        f"{recovery.round(3)}"
    )
    facts = console.common_facts("parafac", found.shape, found) | {
        "recovery": recovery.to_numpy().min()
    }
    console.report(found, found, facts, output, text)


app.command()(solution.anova)


@app.command()
@with_groups
def fit(
    reading: Reading,
    modelling: Modelling,
    fitting: Fitting,
    rotating: solution.Rotating,
    output: Output,
    rank: Rank = None,
    tables: Annotated[
        str | None, typer.Option(help="The variables' mode: report the tables of a paper instead.")
    ] = None,
    salient: Annotated[float, typer.Option(help="For --tables: mark loadings from here.")] = 0.4,
    plot: Annotated[
        list[str] | None,
        typer.Option(help="KIND=FILE or KIND:MODE=FILE, as joint=a.png. Repeatable."),
    ] = None,
) -> None:
    """Fit one model."""
    pictures = solution.pictures(plot, reading)
    x, modes = open_input(reading, output, solution.other_inputs(modelling, rotating), has_fit=True)
    rotate, variables = rotating.function(modes), tables and parsing.mode(tables, modes)
    found = jp.fit(x, parsing.model(modelling, rank, modes), **parsing.options(fitting, modes))
    found = rotate(found) if rotate else found
    facts = console.common_facts(modelling.model, modes.shape, found) | {
        "modes": found.modes,
        "levels": modes.levels,
        "factors": found.factors,
        "params": found.params,
    }
    shown: jp.Fit | jp.Tables = found
    if variables:
        shown = found.tables(variables, salient=salient)
        facts["tables"] = {mode: shown.loadings(mode).to_numpy() for mode in found.modes}
    writers = SimpleNamespace(save=found.save, export=shown.export)
    console.report(solution.named(shown, reading), writers, facts, output)
    solution.draw(found, pictures, modes)


@app.command("split-half")
@with_groups
def split_half(
    reading: Reading,
    modelling: Modelling,
    fitting: Fitting,
    rotating: solution.Rotating,
    output: Output,
    rank: Rank = None,
    mode: Annotated[
        str | None, typer.Option(help="The first mode, or the slices if square.")
    ] = None,
    splits: Annotated[
        str, typer.Option(help="How many random splits, or orthogonal, or s4c6t3.")
    ] = "50",
    threshold: Annotated[float, typer.Option(help="The congruence that counts.")] = 0.85,
) -> None:
    """Test whether a solution comes back in two halves of the data."""
    inputs = solution.other_inputs(modelling, rotating)
    x, modes, sample = solution.open_sample(reading, output, inputs, mode, of_persons=False)
    model, options = parsing.model(modelling, rank, modes), parsing.options(fitting, modes)
    own: dict[str, Any] = {
        "mode": parsing.sample_mode(model),
        "splits": int(splits) if splits.isdecimal() else splits,
        "rotate": rotating.function(modes),
    }
    halves = jp.split_half(x, model, threshold=threshold, **own | sample, **options)
    whole = None
    if output.json:
        whole = jp.fit(jp.covariances(x) if "derive" in sample else x, model, **options)
    names = "mode", "stable", "lowest", "partition_recovered", "agreement"
    facts = console.common_facts(modelling.model, modes.shape, whole)
    facts |= {name: getattr(halves, name) for name in names}
    console.report(solution.named(halves, reading), None, facts, output)


app.command()(solution.bootstrap)


@app.command("rank")
@with_groups
def choose_rank(
    reading: Reading,
    modelling: Modelling,
    fitting: Fitting,
    output: Output,
    max_rank: Annotated[int, typer.Option(help="The highest rank to try.")] = 5,
    mode: SplitMode = None,
    splits: Splits = 10,
) -> None:
    """Recommend a number of components."""
    x, modes = open_input(reading, output, parsing.constraint_files(modelling), has_fit=False)
    if modelling.model == "pfcv":
        raise InputError("The rank of pfcv is its number of clusters. To choose one, use pfocv.")
    family, options = parsing.family(modelling, modes), parsing.options(fitting, modes)
    model: Any = jp.Paratuck2 if modelling.model == "paratuck2" else family
    if modelling.model == "tucker":
        model = family([1] * len(modes.names))
    split = None if mode is None else parsing.mode(mode, modes)
    choice = jp.select_rank(x, model, ranks=max_rank, mode=split, splits=splits, **options)
    own = {"rank": choice.rank, "reason": choice.reason, "table": choice.table}
    console.report(
        solution.named(choice, reading),
        None,
        console.common_facts(modelling.model, modes.shape, choice.fit) | own,
        output,
    )


@app.command()
@with_groups
def analyze(
    reading: Reading,
    fitting: Fitting,
    output: Output,
    rank: Annotated[int | None, typer.Option(help="Components; the default chooses.")] = None,
    kind: Annotated[
        str | None, typer.Option(help="scores, or amounts such as spectra; the default infers it.")
    ] = None,
    max_rank: Annotated[
        int | None, typer.Option(help="The highest rank to try; the default is 5, or 8 if needed.")
    ] = None,
    mode: Annotated[
        str | None, typer.Option(help="The mode of the samples; the default infers it.")
    ] = None,
    variables: Annotated[
        str | None, typer.Option(help="The mode of the variables; the default infers it.")
    ] = None,
    sampled: Annotated[
        bool | None,
        typer.Option(
            "--sampled/--not-sampled",
            help="Whether the samples stand for others; the default infers it.",
        ),
    ] = None,
    splits: Splits = 20,
) -> None:
    """Choose a rank and a model together, look for outliers, and say why."""
    x, modes = open_input(reading, output, has_fit=True)
    split = None if mode is None else parsing.mode(mode, modes)
    options = parsing.options(fitting, modes)
    options["kind"] = kind  # analyze checks the word.
    options["variables"] = None if variables is None else parsing.mode(variables, modes)
    options["sampled"] = sampled
    found = jp.analyze(x, rank, max_rank=max_rank, mode=split, splits=splits, **options)
    name = parsing.model_name(found.fit.model) if found.fit else None
    names = "rank", "conclusion", "table", "kind", "mode", "outliers", "stable_by_component", "call"
    own = {name: getattr(found, name) for name in names}
    console.report(
        solution.named(found, reading),
        found.fit,
        console.common_facts(name, modes.shape, found.fit) | own,
        output,
    )


app.command()(apply.apply)
app.command()(fluorescence.eem)
