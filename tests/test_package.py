"""What `import nlxr` loads, and that the package declares all that it imports."""

import ast
import re
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions

from tests import ROOT


def test_the_writers_need_only_a_plain_import_and_do_not_slow_it():
    program = (
        "import sys, nlxr; assert not {'nlxr.io', 'rasterio', 'zarr', 'numba'} & set(sys.modules); "
        "nlxr.io.write_rat, nlxr.io.write_polsarpro"
    )
    ended = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True)
    assert ended.returncode == 0, ended.stderr


def test_every_imported_library_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [lines for name, lines in project["optional-dependencies"].items() if name != "test"]
    text = " ".join(" ".join(lines) for lines in (project["dependencies"], *extras))
    declared = set(re.findall(r"[\w-]+", text.lower()))
    imported = set()
    for file in (ROOT / "nlxr").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module)
    libraries = {name.partition(".")[0] for name in imported} - sys.stdlib_module_names - {"nlxr"}
    owners = packages_distributions()
    assert [
        name for name in libraries if not declared & {*map(str.lower, owners.get(name, [name]))}
    ] == []
