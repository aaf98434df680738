import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import sapit_fec as sf

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = Path(sf.__file__).parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def imports(path):
    nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
    return [node for node in nodes if isinstance(node, ast.ImportFrom)]


def test_every_public_name_loads_and_is_typed():
    typed = {
        name.name: node.module for node in imports(PACKAGE / "__init__.pyi") for name in node.names
    }
    assert typed == {name: getattr(sf, name).__module__ for name in sf.__all__}


def test_help_loads_no_numerical_library():
    script = "import sys; from sapit_fec.cli.app import main; main(['--help']); "
    script += "sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manual_names_only_what_exists(page):
    text = page.read_text(encoding="utf-8")
    assert set(re.findall(r"\bsf\.(\w+)", text)) <= set(sf.__all__)
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles}
