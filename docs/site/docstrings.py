"""A Griffe extension that turns docstrings, which are written for `help`, into Markdown."""

import re

import griffe

EXAMPLE = re.compile(r"^>>> .*(?:\n.+)*", re.MULTILINE)
SEVERAL_NAMES = re.compile(r"^    \w+(?:, \w+)+:", re.MULTILINE)


class AsMarkdown(griffe.Extension):
    def on_instance(self, *, obj, **_):
        if obj.docstring:
            text = EXAMPLE.sub(r"```pycon\n\g<0>\n```", obj.docstring.value)
            # Griffe takes what follows an ordinary space for the type.
            obj.docstring.value = SEVERAL_NAMES.sub(lambda m: m[0].replace(", ", ",\xa0"), text)
