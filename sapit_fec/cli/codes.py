"""`sapit-fec codes`: list, inspect, check and convert codes.

docs/glossary.md defines spec, catalogue, family, plug-in and frame.

`flags.py` explains how flags are declared. `@stage` names the work for the notes on progress.
"""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from sapit_fec.base.stages import stage
from sapit_fec.cli.flags import Flag, with_flags
from sapit_fec.cli.options import DECODER, AsJson
from sapit_fec.cli.output import Column, note, print_json, print_rows, print_text

_WIDEST_NAME = 26
_Spec = Annotated[
    list[str],
    typer.Argument(
        metavar="SPEC",
        help="A spec such as conv:171,133, a catalogue name, a file, or my_file.py:MyCode. "
        "Options such as k=1024 may follow.",
    ),
]
_K = Annotated[int | None, Flag("k", "Information bits, if the code has a choice.", "int")]
_N = Annotated[int | None, Flag("n", "Coded bits, if the code has a choice.", "int")]
_FORMAT = Flag(
    "format",
    "toml, alist, qc, base, mat, octave, npz, npy, mtx, csv or txt. By default the suffix of OUT.",
    "text",
    "TYPE",
)
_GENERATOR = Flag("generator", "Write G in place of H. Any linear code has one.", "bool")

app = typer.Typer(help="List, inspect, check and convert codes.", subcommand_metavar="COMMAND")


@app.command("list")
@with_flags
def list_codes(
    every: Annotated[bool, Flag("all", "Give each name a row of its own.", "bool")] = False,
    json: AsJson = False,
) -> None:
    """List the catalogue, the families and any installed plug-ins."""
    from sapit_fec.fec.loading.listing import in_series, named_codes

    rows = named_codes()
    if every or json:
        print_rows(rows, [Column(key) for key in ("name", "n", "k", "description")], as_json=json)
        return
    # Codes whose names differ only in length and rate share one entry.
    catalogue = in_series([row for row in rows if row["kind"] == "catalogue"])
    others = [(row["name"], row["description"]) for row in rows if row["kind"] != "catalogue"]
    others += [("H.alist", "A matrix or code file"), ("my_file.py:MyCode", "Your own class")]
    _print_names("The catalogue (--all lists each name, such as wifi-648-r12):", catalogue)
    _print_names("\nOther specs. A code with no size takes k=... or n=... after its name:", others)


def _print_names(title: str, names: list[tuple[str, str]]) -> None:
    print(title)
    width = min(max(len(name) for name, _ in names), _WIDEST_NAME)
    for name, description in names:
        print_text(description, start=f"  {name:<{width}}  ")


@app.command()
@with_flags
def info(spec: _Spec, k: _K = None, n: _N = None, json: AsJson = False) -> None:
    """Show a code's size, and its degrees and girth or its free distance."""
    from sapit_fec.base.reading.skipped import collecting_skipped

    with collecting_skipped() as skipped:
        description = _load(spec, k, n).describe()
    if skipped:
        description["skipped"] = [f"{file}: {part}" for file, part in dict.fromkeys(skipped)]
    if json:
        print_json([description])
        return
    width = max(map(len, description))
    for key, value in description.items():
        # These two are text that is shown in full, and each skipped part gets its own line.
        shown = value if key in ("read_as", "skipped") else _format_value(value)
        for text in shown if key == "skipped" else [shown]:
            print_text(text, start=f"{key.replace('_', ' '):<{width}}  ")


@app.command()
@with_flags
@stage("checking the code")
def check(
    spec: _Spec,
    decoder: Annotated[dict, DECODER],
    k: _K = None,
    n: _N = None,
    seed: Annotated[int, Flag("seed", "Seed of the test frames.", "int")] = 0,
    json: AsJson = False,
) -> None:
    """Test a code's encoder and decoder for mistakes. Exits with 1 if a check fails."""
    from sapit_fec.fec.check import check_code

    code = _load(spec, k, n)
    print_checks(
        check_code(code, seed=seed, **decoder), json, f"{code.name}: n={code.n}, k={code.k}"
    )


def print_checks(results: Sequence[Any], as_json: bool, title: str) -> None:
    """Print each `CheckResult`, and exit with 1 if one has failed."""
    if as_json:
        print_json([asdict(result) | {"passed": result.passed} for result in results])
    else:
        print(title)
        for result in results:
            status = "FAIL" if result.status == "fail" else result.status
            print_text(result.detail, start=f"{status}  {result.check:<12} ")
    if not all(result.passed for result in results):
        raise typer.Exit(1)


@app.command()
@with_flags
@stage("writing the code's file")
def convert(
    source: Annotated[str, typer.Argument(metavar="IN", help="A file or a spec.")],
    target: Annotated[Path, typer.Argument(metavar="OUT", help="The file to write.")],
    format: Annotated[str | None, _FORMAT] = None,
    generator: Annotated[bool, _GENERATOR] = False,
    force: Annotated[bool, Flag("force", "Overwrite OUT if it exists.", "bool")] = False,
    k: _K = None,
    n: _N = None,
    json: AsJson = False,
) -> None:
    """Write a code's parity-check or generator matrix in another format."""
    from sapit_fec.base.reading.disk import naming, prepare_target
    from sapit_fec.fec.loading.files.write import save_code

    with naming(target):  # Errors start with the file's name.
        prepare_target(target.expanduser(), overwrite=force)
    code = _load([source], k, n)
    save_code(code, target, format=format, overwrite=force, generator=generator)
    note(f"Wrote {target}: n={code.n}, k={code.k}.")
    if json:
        print_json([{"path": str(target), "n": code.n, "k": code.k}])


def _load(words: list[str], k: int | None, n: int | None) -> Any:
    from sapit_fec.fec.loading.specs import load_code

    return load_code(" ".join(words), k=k, n=n)


def _format_value(value: Any) -> str:
    if isinstance(value, dict):
        text = ", ".join(f"{count} of degree {degree}" for degree, count in value.items())
        return text if all(isinstance(key, int) for key in value) else str(value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    text = "none" if value is None else f"{value:.4f}" if isinstance(value, float) else str(value)
    return text if len(text) <= 100 else text[:76] + "... (all with --json)"
