import pytest

from jaxparafac import eem


@pytest.fixture(scope="module")
def made_up():
    return eem.simulate(12)


@pytest.fixture
def lakes(made_up, tmp_path, monkeypatch):
    """A working folder with the EEMs in `lakes` and their spectra in `absorbance`."""
    monkeypatch.chdir(tmp_path)
    for folder, arrays in {"lakes": made_up.x, "absorbance": made_up.absorbance}.items():
        (tmp_path / folder).mkdir()
        for one in arrays:
            one.to_pandas().to_csv(f"{folder}/{one.sample.item()}.csv")
    return tmp_path / "lakes"
