"""Users' text in tables for pgfplots, which parses every cell, even one that is not plotted."""

import re
import unicodedata
from itertools import accumulate

_SMALL_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega"
)
_CAPITAL_GREEK = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
# pdfLaTeX has these letters in formulas only. Unicode spells lambda without its b.
_GREEK = {
    unicodedata.lookup(f"GREEK {case} LETTER {name.replace('ambda', 'amda')}"): rf"$\{name}$"
    for case, names in (("SMALL", _SMALL_GREEK), ("CAPITAL", _CAPITAL_GREEK))
    for name in names.split()
}
# A comma or a quotation mark would put the cell in CSV's quotes, which TeX would print. After a
# semicolon a spreadsheet could start a formula.
_IN_FORMULAS = {",": r"\char44{}", ";": ";{}"}
_IN_TEXT = (
    _GREEK
    | _IN_FORMULAS
    | {special: "\\" + special for special in "#$%&_{}"}
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': r"\char34{}"}
)
# A formula such as $E_b/N_0$, between dollar signs that no backslash escapes.
_FORMULA = re.compile(r"((?<!\\)\$.*?(?<!\\)\$)")
# TeX's conditionals, such as \ifx, \else and \fi, but not the symbol \iff.
_CONDITIONAL = re.compile(r"\\(if(?!f\b)[a-zA-Z]*|else|or|fi)(?![a-zA-Z])")


def tex_can_read(cell: str) -> bool:
    """Whether pgfplots can store the cell as it is. That does not mean that it can typeset it."""
    # Blank out the escaped characters, such as \% and \{.
    unescaped = re.sub(r"\\[^a-zA-Z^]", " ", cell)
    depths = list(accumulate(((c == "{") - (c == "}") for c in unescaped), initial=0))
    is_balanced = min(depths) == depths[-1] == 0
    # To TeX, # is a macro's parameter, % starts a comment, ^^ starts a character code, and a final
    # backslash escapes the delimiter.
    has_special = re.search(r"[#%]|\^\^|\\$", unescaped)
    return is_balanced and not (has_special or _CONDITIONAL.search(unescaped))


def tex_cell(text: str) -> str:
    """A cell that LaTeX typesets as the text. As in figures, a valid `$...$` is a formula."""
    parts = _FORMULA.split(text)
    if not all(map(_is_formula, parts[1::2])):
        parts = [text]
    parts[::2] = [part.translate(str.maketrans(_IN_TEXT)) for part in parts[::2]]
    parts[1::2] = [
        part.replace(r"\,", r"\thinspace{}").translate(str.maketrans(_IN_FORMULAS))
        for part in parts[1::2]
    ]
    # Two hyphens would join into a dash.
    return "{" + re.sub("-(?=-)", "-{}", "".join(parts)) + "}"


def _is_formula(text: str) -> bool:
    """Whether Matplotlib can parse the formula, and it has no character that would stop TeX."""
    from matplotlib.mathtext import MathTextParser

    try:
        MathTextParser("path").parse(text)
    except ValueError:
        return False
    return text.isascii() and tex_can_read(text) and not re.search(r'[&"]|\\\\', text)
