import json

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxparafac as jp
from tests.cli.test_cli import command as command
from tests.samples import labelled, noisy

X = labelled(noisy())


@pytest.fixture
def fit(command):
    """It is saved as `fit.nc`, beside `new.csv`, in which one person has an odd item."""
    new = X.copy()
    new.loc["p2", "i4"] += X.std()
    new = new.assign_coords(person=["=1+1", *X.person.values[1:]])
    new[:, ::-1].transpose().to_dataframe("value").to_csv("new.csv")
    (fit := jp.fit(X, jp.Parafac(2))).save("fit.nc")
    return fit


def test_a_saved_fit_scores_and_judges_a_new_file(command, fit):
    code, out, _ = command("apply fit.nc new.csv --out t.csv --out t.xlsx --out t.html")
    assert (code, "For p2, the most comes from item i4" in " ".join(out.split())) == (0, True)
    for table in (pd.read_csv("t.csv", index_col=0), pd.read_excel("t.xlsx", index_col=0)):
        assert table.query("outlier == 1").index.tolist() == ["p2"]
        same = X.person.values[3:]
        assert_allclose(table.loc[same, ["score_1", "score_2"]], fit.factors[0][3:], atol=1e-5)
        assert_allclose(table.loc[same, ["amount_1", "amount_2"]], fit.amounts()[3:], atol=1e-4)
    assert "'=1+1" in pd.read_csv("t.csv")["person"].tolist()
    rows = json.loads(command("apply fit.nc new.csv --json")[1])["table"]
    assert [row["person"] for row in rows if row["outlier"]] == ["p2"]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("fit.nc new.csv --drop item=i0", "levels of mode 'item'"),
        ("fit.nc new.csv --out new.csv", "would overwrite"),
        ("fit.nc new.csv --out again.nc", "must end in"),
        ("new.csv fit.nc", "new.csv"),
    ],
)
def test_what_cannot_be_applied_is_refused_with_the_cause(command, fit, line, cause):
    code, _, err = command(f"apply {line}")
    assert (code, cause in err) == (2, True)
