"""The docstrings, the manual and the notebooks are whole, and print what they show."""

import doctest
import inspect
import re
from pathlib import Path

import nbformat
import pytest

import jaxparafac as jp
from jaxparafac import sklearn
from tests import manual
from tests.samples import quietly

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
PUBLIC = {
    f"{package.__name__}.{name}": getattr(package, name)
    for package in (jp, jp.eem, jp.testing, sklearn)
    for name in package.__all__
    if callable(getattr(package, name))
}
# The first author and year of "Kiers (1993)", "Bro and Kiers's (2003)" or "(Boyd et al., 2011)".
AUTHOR = r"(?:ten |de |Van )?[A-Z][^\W\d_]+"
CITATION = re.compile(
    rf"({AUTHOR})(?:, {AUTHOR})*(?: and {AUTHOR}| et al\.)?(?:'s?)?(?: \(|, )((?:19|20)\d\d)[,;)]"
)


def slow_but(quick, cases):
    return [
        pytest.param(case, id=name, marks=[] if name == quick else pytest.mark.slow)
        for name, case in cases.items()
    ]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "page", slow_but("files", {page.stem: page for page in PAGES if manual.examples(page)})
)
def test_a_page_prints_and_draws_what_it_shows(page):
    namespace = {"__name__": page.stem}
    for example in manual.examples(page):
        printed = manual.run(example, namespace)
        assert manual.agree(example["output"] or "", printed), f"{example[0]}\nprinted\n{printed}"
    assert [name for name in manual.figures(page) if not Path(name).exists()] == []


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::ResourceWarning")
@pytest.mark.parametrize("file", NOTEBOOKS, ids=lambda file: file.stem)
def test_a_notebook_prints_and_draws_what_it_shows(file, tmp_path):
    shown = "\n".join(manual.outputs(nbformat.read(file, as_version=4)))
    printed = "\n".join(manual.outputs(manual.executed(file, tmp_path)))
    assert "<figure>" in printed
    assert manual.agree(shown, printed), printed


@quietly
@pytest.mark.parametrize("public", slow_but("jaxparafac.simulate", PUBLIC))
def test_a_docstring_prints_what_it_shows(public):
    tests = doctest.DocTestFinder().find(public, globs={"__name__": "example"})
    results = [doctest.DocTestRunner().run(test) for test in tests]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0


def test_outputs_may_differ_only_by_rounding():
    assert manual.agree("fit  0.91 -0.00", "fit 0.92  0.01\n")
    for other in ["fit 0.93 2", "fit 0.91 3", "fit -0.91 2", "loss 0.91 2", "fit 0.91", ""]:
        assert not manual.agree("fit 0.91 2", other)
    assert not manual.agree("1.0", "0.95")


def test_every_public_name_is_in_the_reference():
    pages = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/reference/*.md"))
    assert sorted(re.findall(r"^::: (\S+)", pages, re.MULTILINE)) == sorted(PUBLIC)


def lacking(public):
    text = inspect.cleandoc(public.__doc__ or "")
    wanted = ["Example:\n"]
    if inspect.isfunction(public):
        signature = inspect.signature(public)
        wanted += list(signature.parameters)
        wanted += ["Args:\n"] * bool(signature.parameters)
        wanted += ["Returns:\n"] * (signature.return_annotation not in (None, "None"))
    return [part for part in wanted if not re.search(rf"\b{part}", text)]


def test_every_public_name_has_a_whole_docstring():
    assert {name: lacking(public) for name, public in PUBLIC.items() if lacking(public)} == {}


def test_whatever_is_cited_is_in_the_bibliography():
    bibliography = ROOT / "docs" / "bibliography.md"
    listed = set(re.findall(rf"^- ({AUTHOR}).*? \((\d+)\)", bibliography.read_text("utf-8"), re.M))
    files = {*PAGES, *NOTEBOOKS, *ROOT.glob("jaxparafac/**/*.py")} - {bibliography}
    texts = (re.sub(r"[\s#]+", " ", file.read_text("utf-8")) for file in files)
    cited = {found for text in texts for found in CITATION.findall(text)}
    assert ("Krijnen", "1993") in cited
    assert cited - listed == set()


def test_links_lead_somewhere():
    links = [
        page.parent / target
        for page in PAGES
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    ]
    assert links
    assert [link for link in links if not link.exists()] == []
