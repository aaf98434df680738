"""The pages of the manual, and the examples on them."""

import re
import shlex
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]

_CODE = re.compile(
    r"^```(?P<language>\w*)\n(?P<block>.*?)^```$|`(?P<inline>[^`]+)`", re.MULTILINE | re.DOTALL
)
_PLACEHOLDER = re.compile(r"\b[A-Z]{2,}\b|\.\.\.")


class Example(NamedTuple):
    language: str
    text: str
    line: int


def page_name(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/")


def examples(page):
    """Its fenced blocks, and each command in its text that has flags and no placeholder."""
    text = page.read_text(encoding="utf-8")
    for found in _CODE.finditer(text):
        line, inline = text.count("\n", 0, found.start()) + 1, found["inline"]
        if inline is None:
            yield Example(found["language"], found["block"], line + 1)
        elif re.match(r"sapit-fec\s.*--", inline, re.DOTALL) and not _PLACEHOLDER.search(inline):
            yield Example("sh", inline.replace("\n", " "), line)


def commands(script):
    """The arguments of each call of sapit-fec in a shell script."""
    for part in re.split(r"\n|&&", script.replace("\\\n", " ")):
        words = shlex.split(part, comments=True)
        if words and Path(words[0]).name == "sapit-fec":
            yield words[1:]
