import pytest

from jaxparafac.data.reading.tables import bulk, tokens


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a file below `tmp_path`, and return its path."""

    def write_file(content, name="data.csv"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write_file


@pytest.fixture(params=["csv", "pandas"])
def either_tokeniser(request, monkeypatch):
    """Run a test as a small file is read, and again as a large one is."""
    if request.param == "pandas":
        monkeypatch.setattr(tokens, "LARGE", 0)
        monkeypatch.setattr(tokens, "HEAD_ROWS", 1)
        monkeypatch.setattr(bulk, "BLOCK_BYTES", 200)
