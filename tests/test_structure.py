import ast
import graphlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

import jaxparafac as jp

PACKAGE = Path(jp.__file__).parent
# Modules at the top of the package, such as `errors`, are below every floor.
LAYERS = [
    "linalg",
    "constraints losses runtime",
    "models",
    "solvers",
    "multistart",
    "data present",
    "problem",
    "results",
    "fitting",
    "procedures",
    "studies",
    "eem",
    "cli",
]
FLOORS = {folder: floor for floor, layer in enumerate(LAYERS) for folder in layer.split()}

GENERAL = {"base", "capabilities", "data", "hints", "params"}
MODULES = {
    ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): file
    for file in PACKAGE.rglob("*.py")
}


def imports(file):
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "relative imports would hide from this test"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("folder", [init.parent.name for init in PACKAGE.glob("*/__init__.py")])
def test_imports_point_down(folder):
    found = [name for file in (PACKAGE / folder).rglob("*.py") for name in imports(file)]
    own = [name for name in found if name[0] == "jaxparafac" and len(name) > 1]
    assert own
    assert all(name[1] == folder or FLOORS.get(name[1], -1) < FLOORS[folder] for name in own)
    if FLOORS[folder] <= FLOORS["multistart"] and folder != "runtime":
        assert not {name[0] for name in found} & {
            "pandas",
            "xarray",
            "matplotlib",
            "rich",
            "pathlib",
        }
    if folder in ("solvers", "multistart"):
        assert {name[2] for name in own if name[1] == "models"} <= GENERAL
    if FLOORS[folder] == FLOORS["data"]:
        assert not {name[1] for name in own} & {"multistart", "solvers", "models", "constraints"}


def test_no_modules_form_a_cycle():
    """Imports inside functions and under `TYPE_CHECKING` count too."""

    def module(name):
        return ".".join(name) if ".".join(name) in MODULES else ".".join(name[:-1])

    graph = {name: set(map(module, imports(file))) & set(MODULES) for name, file in MODULES.items()}
    assert "jaxparafac.multistart.driver" in graph["jaxparafac.fitting.searching"]
    graphlib.TopologicalSorter(graph).prepare()


def test_no_folder_is_crowded_and_the_tests_have_the_same_folders():
    folders = [file.parent for file in MODULES.values()]
    assert max(map(folders.count, folders)) <= 22
    own = {folder.name for folder in folders if folder.parent == PACKAGE}
    assert own <= {folder.name for folder in Path(__file__).parent.iterdir()}


def test_code_outside_the_models_seldom_asks_which_model_it_has():
    classes = (getattr(jp, name) for name in jp.__all__)
    models = {
        cls.__name__ for cls in classes if isinstance(cls, type) and issubclass(cls, jp.Model)
    }
    concrete = models - {"Model", "OuterProducts"}
    checks = [
        f"{name}: {ast.unparse(node)}"
        for name, file in MODULES.items()
        if not name.startswith("jaxparafac.models")
        for node in ast.walk(ast.parse(file.read_text()))
        if isinstance(node, ast.Call)
        and ast.unparse(node.func) == "isinstance"
        and concrete & set(re.findall(r"\w+", ast.unparse(node.args[1])))
    ]
    assert len(checks) <= 8, checks


def test_a_fit_changes_no_jax_setting_and_loads_nothing_heavy():
    script = """if True:
        import sys, jax
        before = dict(jax.config.values)
        import jaxparafac as jp
        jp.fit(jp.simulate((5, 4, 3), 1, noise=0.1).x, jp.Parafac(1))
        assert before == {name: jax.config.values[name] for name in before}
        assert not {"pandas", "xarray", "matplotlib", "optax", "rich"} & set(sys.modules)
    """
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
