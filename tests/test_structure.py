import ast
import subprocess
import sys
from pathlib import Path

import pytest

import jaxparafac as jp

PACKAGE = Path(jp.__file__).parent
# Modules at the top of the package, such as `errors`, are below every floor.
FLOORS = {
    "linalg": 0,
    "constraints": 1,
    "models": 2,
    "engine": 3,
    "data": 4,
    "present": 4,
    "problem": 5,
    "results": 6,
    "fitting": 7,
    "procedures": 8,
    "studies": 9,
    "cli": 10,
}


def imports(file):
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "relative imports would hide from this test"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("folder", FLOORS)
def test_imports_point_down(folder):
    found = [name for file in (PACKAGE / folder).rglob("*.py") for name in imports(file)]
    own = [name for name in found if name[0] == "jaxparafac" and len(name) > 1]
    assert own
    assert all(name[1] == folder or FLOORS.get(name[1], -1) < FLOORS[folder] for name in own)
    if FLOORS[folder] <= 3:
        assert not {name[0] for name in found} & {
            "pandas",
            "xarray",
            "matplotlib",
            "rich",
            "pathlib",
        }
    if folder == "engine":
        assert {name[2] for name in own if name[1] == "models"} == {"base", "data"}
    if FLOORS[folder] == 4:
        assert not {name[1] for name in own} & {"engine", "models", "constraints"}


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
