import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest
from support.manual import PAGES, ROOT, page_name

import sapit_fec as sf

PACKAGE = Path(sf.__file__).parent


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


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_the_manual_names_only_what_exists(page):
    text = page.read_text(encoding="utf-8")
    assert set(re.findall(r"\bsf\.(\w+)", text)) <= {*sf.__all__, "NAME"}
    for script in re.findall(r"\bscripts/\w+\.py", text):
        assert (ROOT / script).exists(), script
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles}


def test_the_reference_has_every_public_name_once():
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert sorted(re.findall(r"^::: sapit_fec\.(\w+)$", text, re.MULTILINE)) == sf.__all__


def test_the_home_page_leads_to_every_page():
    home = ROOT / "docs/index.md"
    linked = set(re.findall(r"\]\(([^)#]+)", home.read_text(encoding="utf-8")))
    assert {page_name(page) for page in PAGES[1:] if page != home} <= linked
