import json
import subprocess
import sys

import numpy as np
import pytest

import jaxparafac as jp
from benchmarks.real_data import FOLDER
from jaxparafac.cli import main, parsing
from jaxparafac.cli.options import MODELS, Modelling
from jaxparafac.modes import Modes
from tests.reference import needs_data
from tests.samples import MODES, SHAPE, labelled, noisy

pytestmark = pytest.mark.filterwarnings("always::jaxparafac.JaxparafacWarning")
X = noisy(rank=1) + noisy(seed=1, rank=1) / 3
TV = f"fit {FOLDER / 'tv.csv'} --rank 3 --center scale --center program --scale student"


@pytest.fixture
def command(capsys, monkeypatch, tmp_path):
    """Run the command line beside a small file, `x.csv`: its exit code, output and errors."""
    monkeypatch.chdir(tmp_path)
    x = labelled(X).assign_coords(time=["[bold]", "=1+1", "\x1b[31m", "$x_$", "<script>"])
    x.to_dataframe("value").to_csv("x.csv")

    def run(line):
        monkeypatch.setattr(sys, "argv", ["jaxparafac", *line.split()])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return run


@needs_data
def test_tv_is_degenerate_until_a_mode_is_orthonormal(command):
    code, out, err = command(TV)
    assert (code, "50.76%" in out) == (0, True)
    assert all(words in err for words in ("student (30), 0 missing", "degenerate", "orthonormal"))
    code, out, err = command(f"{TV} --constrain program=orthonormal")
    assert (code, "50.22%" in out, "degenerate" in out + err) == (0, True, False)


def test_flags_choose_levels_and_codes_and_paths_may_start_at_home(command, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    x = np.pad(X, [(0, 2), (0, 1), (0, 0)], constant_values=5.0)
    x[0, 0, :2] = -999, 99
    cells = "".join(f"{i},v{j},{k},{value}\n" for (i, j, k), value in np.ndenumerate(x))
    (tmp_path / "more.csv").write_text("id,test,day,value\n" + cells)
    line = (
        f"fit ~/more.csv --rank 2 --missing -999,99 --numeric id,day --drop id={len(X)} "
        f"--drop id={len(X) + 1} --keep test={','.join(f'v{j}' for j in range(SHAPE[1]))}"
    )
    code, out, err = command(f"{line} --json --out=~/a.nc")
    assert (code, json.loads(out)["shape"], "2 missing cells" in err) == (0, list(SHAPE), True)
    assert jp.load("a.nc").loadings("id").index.tolist() == list(range(len(X)))
    for wrong, cause in [("--drop id", "MODE=a,b"), ("--drop id=Al", "no level 'Al' to drop")]:
        code, _, err = command(f"{line} {wrong}")
        assert (code, cause in err) == (2, True)
    assert "would overwrite" in command(f"{line} --out=~/more.csv")[2]


def test_labels_are_plain_text_and_outputs_are_written(command):
    code, out, _ = command("fit x.csv --rank 2 --out a.nc --out a.csv --out a.html --out a.xlsx")
    assert (code, "[bold]" in out, "\x1b" in out) == (0, True, False)
    assert jp.load("a.nc").loss == pytest.approx(jp.fit(X, jp.Parafac(2)).loss)
    with open("a.html") as page:
        assert "&lt;script&gt;" in page.read()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "key"),
    [
        ("demo", "recovery"),
        ("fit x.csv --rank 2 --center person,time --scale 1", "factors"),
        ("split-half x.csv --rank 2 --mode person --splits orthogonal", "stable"),
        ("rank x.csv --max-rank 3", "reason"),
        ("analyze x.csv --rank 1", "conclusion"),
    ],
)
def test_every_command_prints_one_json_object(command, line, key):
    code, out, _ = command(f"{line} --json")
    facts = json.loads(out)
    assert (code, facts["model"], facts["converged"], facts["degenerate"]) == (
        0,
        "parafac",
        True,
        False,
    )
    assert 0.5 < facts["explained"] < 1
    assert len(facts["shape"]) == 3
    assert facts[key]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("fit x.csv --rank 2 --out x.csv", "would overwrite"),
        ("fit x.csv --rank 2 --out nowhere/a.nc", "folder that exists"),
        ("fit x.csv --rank 2 --out a.pdf", "must end in"),
        ("fit absent.csv --rank 2", "absent.csv"),
        ("fit x.csv", "Give --rank"),
        ("fit x.csv --rank 2.5", "whole number"),
        ("fit x.csv --rank 2 --center day", "no mode 'day'"),
        ("fit x.csv --rank 2 --model pca", "must be one of"),
        ("fit x.csv --rank 2 --constrain item=positive", "no constraint"),
        ("fit x.csv --rank 2 --constrain item=orthonormal --constrain item=simplex", "contradict"),
        ("fit x.csv --rank 2 --constrain item=simplex --constrain unimodal", "every one as KIND"),
        ("fit x.csv --rank 2 --constrain item=fixed:x.csv", "a matrix of numbers"),
        ("fit x.csv --rank 2 --model tucker --constrain nonnegative", "does not go with"),
        ("fit x.csv --rank 2 --model dedicom", "square slices"),
    ],
)
def test_bad_input_exits_with_2_and_a_reason(command, line, cause):
    code, out, err = command(line)
    assert (code, out) == (2, "")
    assert cause in err


@pytest.mark.slow
@pytest.mark.parametrize("flags", ["--model parafac2", "--model indscal --derive covariances"])
def test_models_of_samples_take_the_array_that_was_read(command, flags):
    code, out, _ = command(f"fit x.csv --rank 1 {flags} --json")
    assert (code, json.loads(out)["explained"] > 0.8) == (0, True)


def test_flags_ask_for_signed_weights_and_non_negative_scores():
    modes = Modes(MODES, Modes.numbered(SHAPE).levels)
    signed = parsing.model(Modelling("indscal", signed_weights=True), "2", modes)
    assert signed == jp.Indscal(2, nonnegative=False)
    scores = parsing.model(Modelling("parafac2", constrain=["0=nonnegative"]), "2", modes)
    assert scores == jp.Parafac2(2, {"person": jp.NonNegative()})
    with pytest.raises(jp.InputError, match="is for --model indscal"):
        parsing.model(Modelling("parafac", signed_weights=True), "2", modes)


def test_every_word_builds_its_model(tmp_path):
    modes = Modes(MODES, Modes.numbered(SHAPE).levels)
    built = {word: parsing.model(Modelling(word), "2", modes) for word in MODELS if word != "pfcv"}
    assert len(set(built.values())) == len(built)
    assert (built["tucker"], built["weighted-pca"]) == (jp.Tucker((2, 2, 2)), jp.WeightedPCA(2))
    assert parsing.model(Modelling("pfcv", clusters="a,b;c"), None, modes) == jp.pfcv(
        [["a", "b"], ["c"]]
    )
    np.savetxt(tmp_path / "mask.csv", np.eye(2), delimiter=",")
    words = ["0=smooth:2+nonnegative", "item=decreasing", f"time=pattern:{tmp_path / 'mask.csv'}"]
    expected = [jp.Smooth(2, nonnegative=True), jp.Monotone(decreasing=True), jp.Pattern(np.eye(2))]
    assert parsing.model(Modelling(constrain=words), "2", modes) == jp.Parafac(
        2, dict(zip(MODES, expected, strict=True))
    )


@pytest.mark.slow
def test_help_imports_no_jax_and_the_command_keeps_a_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.delenv("JAXPARAFAC_CACHE")
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)
    helped = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "jaxparafac", "--help"],
        capture_output=True,
        text=True,
    )
    assert "split-half" in helped.stdout
    assert " jax\n" not in helped.stderr
    assert " typer\n" in helped.stderr
    if sys.platform == "linux":
        subprocess.run(
            [sys.executable, "-m", "jaxparafac", "demo"], check=True, capture_output=True
        )
        assert any((tmp_path / "jaxparafac").iterdir())


@pytest.mark.parametrize("ending", ["parquet", "nc"])
def test_dates_are_text_in_json(command, ending):
    days = np.arange("2020-01-01", "2020-01-06", dtype="M8[D]")
    x = labelled(X).assign_coords(time=days.astype("M8[ns]")).rename("value")
    x.to_netcdf("x.nc", engine="scipy")
    x.to_dataframe().reset_index().assign(time=lambda t: t.time.dt.date).to_parquet("x.parquet")
    code, out, _ = command(f"fit x.{ending} --rank 2 --json")
    assert (code, json.loads(out)["levels"][2]) == (0, days.astype(str).tolist())


def test_a_missing_code_with_a_decimal_comma_is_not_split(command):
    code, _, err = command("fit x.csv --rank 2 --decimal , --missing -1,5")
    assert (code, "Write -1.5" in err) == (2, True)
