"""The command line gives what the same calls give in Python, at each step towards a paper."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxparafac as jp
from tests.cli.test_cli import X, command, pytestmark  # noqa: F401
from tests.samples import labelled

TUCKER = "x.csv --model tucker --rank 2 --center person --scale item,time"
JOINT = "--rotate joint --rotate-weight item=5"
STEPS = jp.Preprocess(center=[0], scale=[(1, 2)])


def rotate(fit):
    return fit.rotate("joint", weights={1: 5})


def test_anova(command):  # noqa: F811
    rows = json.loads(command("anova x.csv --center person --scale item,time --json")[1])["table"]
    expected = jp.anova(X, preprocess=STEPS).table["share"]
    np.testing.assert_allclose([row["share"] for row in rows], expected)


@pytest.mark.slow
def test_rotated_tables_pictures_and_a_report_that_names_the_file(command, tmp_path):  # noqa: F811
    outputs = "--out t.xlsx --out t.html --plot joint:person=j.svg"
    assert command(f"fit {TUCKER} {JOINT} --tables item {outputs}")[0] == 0
    tables = rotate(jp.fit(X, jp.Tucker((2, 2, 2)), preprocess=STEPS)).tables()
    np.testing.assert_allclose(pd.read_excel("t.xlsx", "item", index_col=0), tables.loadings(1))
    assert "<h1>x.csv: " in (tmp_path / "t.html").read_text("utf-8")
    assert "person component 2" in (tmp_path / "j.svg").read_text("utf-8")


@pytest.mark.slow
def test_intervals_of_the_rotated_core(command):  # noqa: F811
    parts = json.loads(command(f"bootstrap {TUCKER} {JOINT} --jackknife --json")[1])["parts"]
    found = jp.jackknife(labelled(X), jp.Tucker((2, 2, 2)), preprocess=STEPS, rotate=rotate)
    lower = {row["cell"]: row["lower"] for row in parts if row["part"] == "core"}
    assert lower["item 1, time 2, person 1"] == pytest.approx(found.interval("core")[0][0, 0, 1])


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--plot joint", "KIND=FILE"),
        ("--plot joint=x.csv", "overwrite"),
        ("--rotate joint --rotate-weight 5", "MODE=VALUE"),
        ("--transform clr", "go together"),
    ],
)
def test_flags_that_make_no_sense_are_refused_before_the_fit(command, flags, cause):  # noqa: F811
    code, _, errors = command(f"fit {TUCKER} {flags}")
    assert code != 0 and cause in errors
