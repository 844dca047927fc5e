"""What a release offered is still offered, and what it saved still opens."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxparafac as jp
from tests.release import cases, interface
from tests.samples import quietly

RELEASES = [file.parent for file in Path(__file__).parent.glob("*/names.json")]
_STATUSES = ["CONVERGED", "MAX_SWEEPS", "DEGENERATE", "FAILED"]
every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def recorded(release, name):
    return json.loads((release / f"{name}.json").read_text())


def lost_parameters(old, new):
    """Why a call that suited `old` might not suit `new`."""
    if old is None:
        return []
    kept = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new or [])}
    lost = []
    for place, (name, kind, default) in enumerate(old):
        new_place, new_kind, new_default = kept.pop(name, (None, None, None))
        moved = kind.startswith("POSITIONAL") and new_place != place
        if new_kind != kind or moved or default not in (None, new_default):
            lost.append(name)
    required = [n for n, (_, kind, default) in kept.items() if not (default or "VAR" in kind)]
    return lost + required


def test_a_lost_moved_or_newly_required_parameter_is_noticed():
    old = interface.parameters(lambda x, rank=1, *, seed=0: None)
    changes = {
        (): lambda x, rank=1, mode=0, *, loss=None, seed=0: None,
        ("seed",): lambda x, rank=1: None,
        ("rank",): lambda x, mode=0, rank=1, *, seed=0: None,
        ("seed", "loss"): lambda x, rank=1, *, seed=1, loss: None,
    }
    for lost, function in changes.items():
        assert tuple(lost_parameters(old, interface.parameters(function))) == lost


@every_release
def test_no_name_member_or_argument_is_lost(release):
    today = interface.names()
    for name, old in recorded(release, "names").items():
        new = today[name]
        if name == "Status":  # An enumeration's signature is Python's, and differs by version.
            assert [jp.Status(code).name for code in (0, 1, 2, 3)] == _STATUSES
        else:
            assert lost_parameters(old["parameters"], new["parameters"]) == [], name
        for member, parameters in old["members"].items():
            assert lost_parameters(parameters, new["members"][member]) == [], (name, member)


@every_release
def test_no_flag_is_lost_or_has_another_default(release):
    today = interface.flags()
    for command, flags in recorded(release, "flags").items():
        assert flags.items() <= today[command].items(), command


@every_release
@pytest.mark.parametrize("name", cases.FITS)
def test_a_saved_fit_opens_whole_and_can_be_saved_again(release, name, tmp_path):
    expected, fit = recorded(release, "fits")[name], jp.load(release / f"{name}.nc")
    fit.save(tmp_path / "again.nc")
    for opened in (fit, jp.load(tmp_path / "again.nc")):
        assert opened.model == cases.FITS[name][1]
        assert cases.words(opened) == expected["words"]
        found, tolerance = cases.numbers(opened), 1e-3 if name == "float32" else 1e-9
        for what, values in expected["numbers"].items():
            np.testing.assert_allclose(
                found[what], values, tolerance, tolerance / 100, err_msg=what
            )


@every_release
@quietly
def test_a_study_folder_resumes_without_computing_a_finished_row_again(release, tmp_path):
    folder = shutil.copytree(release / "study", tmp_path / "study")
    table = cases.study(folder, lambda fit, truth: 99.0).table
    expected = pd.DataFrame(recorded(release, "study"))
    measures = ["noise", "replicate", "explained", "recovery", "cosine"]
    np.testing.assert_allclose(table[measures].astype(float), expected[measures].astype(float))
    assert list(table["error"].notna()) == list(expected["model"] == "indscal")
