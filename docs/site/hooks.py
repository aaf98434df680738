"""MkDocs hooks: the colours of code, and a page for each linked file outside docs/.

Links are written to work in a checkout, where they may lead to ../scripts. The site holds such a
file under checkout/, and its links lead there.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.structure.files import File
from pygments.formatters import HtmlFormatter

ROOT = Path(__file__).resolve().parents[2]
LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")


def on_files(files, config):
    colours = HtmlFormatter(style="friendly").get_style_defs(".highlight")
    files.append(File.generated(config, "site/pygments.css", content=colours))
    unread = list(files.documentation_pages())
    while unread:
        page = unread.pop()
        for link in LINK.findall(page.content_string):
            path = _target(page.src_uri, link)
            is_outside = not path.startswith("docs/") and (ROOT / path).is_file()
            if is_outside and not files.get_file_from_path(_in_site(path)):
                unread.append(File.generated(config, _in_site(path), content=_as_page(path)))
                files.append(unread[-1])
    return files


def on_page_markdown(markdown, page, **_):
    here = page.file.src_uri

    def moved(link):
        return posixpath.relpath(_in_site(_target(here, link[0])), posixpath.dirname(here) or ".")

    return LINK.sub(moved, markdown)


def _target(page, link):
    """The path in the checkout to which a link on a page of the site leads."""
    source = page.removeprefix("checkout/") if page.startswith("checkout/") else f"docs/{page}"
    return posixpath.normpath(posixpath.join(posixpath.dirname(source), link))


def _in_site(path):
    return path.removeprefix("docs/") if path.startswith("docs/") else f"checkout/{path}.md"


def _as_page(path):
    text = (ROOT / path).read_text(encoding="utf-8")
    language = Path(path).suffix[1:]
    return text if language == "md" else f"# {path}\n\n````{language}\n{text}````\n"
