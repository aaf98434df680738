"""The options of a spec that say how to read a matrix file.

docs/glossary.md defines spec.
"""

from dataclasses import dataclass, fields

from sapit_fec.base.errors import SapitError, check_choice
from sapit_fec.fec.loading.spec_text import Spec

TABLE_FORMATS = ("alist", "qc", "base", "dense", "lists", "pairs", "compressed", "dvb")
"""The values of `format=`. Only these formats, which are bare numbers, can be confused."""


@dataclass(frozen=True)
class FileOptions:
    """The options, each None unless it is given. docs/matrix-files.md explains them."""

    variable: str | None = None
    format: str | None = None
    transpose: bool | None = None
    generator: bool | None = None
    protograph: bool | None = None
    lifting: int | None = None
    scale_from: int | None = None
    group: int | None = None
    n: int | None = None
    header: bool | None = None
    index: bool | None = None
    count_from: int | None = None
    degrees: bool | None = None

    @classmethod
    def of(cls, spec: Spec) -> "FileOptions":
        group = spec.integer("group")
        return cls(
            variable=spec.text("variable"),
            format=spec.text("format") or ("dvb" if group else None),
            transpose=spec.flag("transpose"),
            generator=spec.flag("generator"),
            protograph=spec.flag("protograph"),
            lifting=spec.integer("lifting"),
            scale_from=spec.integer("scale_from"),
            group=group,
            n=spec.integer("n"),
            header=spec.flag("header"),
            index=spec.flag("index"),
            count_from=spec.integer("count_from", 0, 1),
            degrees=spec.flag("degrees"),
        )

    def __post_init__(self) -> None:
        if self.format is not None:
            check_choice("format", self.format, TABLE_FORMATS)
        if self.group and self.format != "dvb":
            raise SapitError(f"group= goes with format=dvb, not with format={self.format}.")
        if self.protograph and (self.generator or self.scale_from):
            other = "generator" if self.generator else "scale_from="
            raise SapitError(f"A protograph counts the edges of H, so {other} does not go with it.")

    @property
    def given(self) -> list[str]:
        return [name for name in OPTION_NAMES if getattr(self, name) is not None]


OPTION_NAMES = tuple(field.name for field in fields(FileOptions))
