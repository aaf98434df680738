"""Each part imports only from those above it, and uses no private member of another."""

import ast
from pathlib import Path

import pytest

import sapit_fec as sf

PACKAGE = Path(sf.__file__).parent
PARTS = ["base", "simd", "fec", "link", "receivers", "baselines", "analysis", "experiments"]
PARTS += ["plots", "paper", "cli"]
# Members of named tuples and of numba's classes, whatever namesakes the package has.
OF_LIBRARIES = ("_asdict", "_fields", "_field_defaults", "_replace", "_rebuild", "_reduce")
IMPORTERS = ("import_module", "__import__", "resolve_name")
# The one place that names a lower part: the look-up of receivers, among which are baselines.
REGISTRY = PACKAGE / "link" / "receiver_lookup.py"


def imported(source, package):
    """The full name of all that a module imports, in any way."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            above = package.split(".")[: package.count(".") + 2 - node.level] if node.level else []
            yield from (".".join(filter(None, [*above, node.module, a.name])) for a in node.names)
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(IMPORTERS):
            text = ast.unparse(node.args[0]).lstrip("f").strip("'\"")
            yield text.replace("{__package__}", package)


def part_of(name):
    """The part that a name of the package is in. The top level and its exports are below all."""
    first, _, rest = name.partition(".")
    if first != "sapit_fec" or rest == "__version__":
        return None
    return rest.split(".")[0] if rest.split(".")[0] in PARTS else "top"


def private_uses(source):
    """Private attributes that are read or set on anything but the object itself."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) not in ("self", "cls"):
            yield node.attr
        elif isinstance(node, ast.Call) and ast.unparse(node.func) in ("getattr", "setattr"):
            yield str(getattr(node.args[1], "value", ""))


def definitions(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id
        elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            yield from [node.attr] * (ast.unparse(node.value) == "self")


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in OF_LIBRARIES


def sources(part):
    return {path: path.read_text(encoding="utf-8") for path in (PACKAGE / part).rglob("*.py")}


def test_every_folder_is_a_part():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(PARTS)


@pytest.mark.parametrize("part", PARTS)
def test_a_part_imports_only_public_names_from_those_above(part):
    allowed = {None, *PARTS[: PARTS.index(part) + 1]}
    for path, source in sources(part).items():
        package = ".".join(path.relative_to(PACKAGE.parent).parent.parts)
        for name in imported(source, package):
            if path != REGISTRY or name != "sapit_fec.{source}":
                assert part_of(name) in allowed, (path, name)
            is_foreign = part_of(name) not in (None, part)
            assert not (is_foreign and is_private(name.rpartition(".")[2])), (path, name)


def test_no_private_member_crosses_a_part():
    defined = {p: {n for source in sources(p).values() for n in definitions(source)} for p in PARTS}
    for part in PARTS:
        foreign = set().union(*defined.values()) - defined[part]
        for path, source in sources(part).items():
            assert not set(filter(is_private, private_uses(source))) & foreign, path


@pytest.mark.parametrize(
    "line",
    [
        "import sapit_fec.cli.app",
        "import numpy, sapit_fec.cli as c",
        "from sapit_fec import cli",
        "from sapit_fec.cli.app import main",
        "from ... import cli",
        "from ...cli import app",
        "def f():\n    from sapit_fec.cli import app",
        "importlib.import_module('sapit_fec.cli.app')",
        "__import__(f'sapit_fec.cli.{name}')",
    ],
)
def test_every_form_of_import_is_seen(line):
    assert "cli" in map(part_of, imported(line, "sapit_fec.fec.conv"))


def test_every_use_of_a_private_member_is_seen():
    source = "self._own; stream.code._a; other._b = 1; getattr(x, '_c')"
    assert set(filter(is_private, private_uses(source))) == {"_a", "_b", "_c"}
