"""Recognising a file's format and reading it."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Callable
from typing import NamedTuple

from conicmodel.errors import FormatError
from conicmodel.formats import cbf, mps, sdpa
from conicmodel.formats.instance import Instance
from conicmodel.formats.lines import Lines
from conicmodel.formats.source import Source, load
from conicmodel.formats.tableau import Tableau


class _Format(NamedTuple):
    name: str
    suffixes: tuple[str, ...]
    opening: bytes  # a pattern for the text after any opening comments
    split: Callable[[Source], Lines]
    parse: Callable[[Lines], Instance | Tableau]


_FORMATS = (
    _Format("SDPA sparse", (".dat-s", ".sdpa"), rb"[({ ]*\+?\d", sdpa.split, sdpa.parse),
    _Format("CBF", (".cbf",), rb"VER\b", cbf.split, cbf.parse),
    _Format(
        "MPS",
        (".mps", ".qps", ".sif"),
        rb"(?i)(OBJSEN[SC]E\s+\w+\s+)?(NAME|ROWS|OBJNAME)\b",
        mps.split,
        mps.parse,
    ),
)


def read_program(path: str | os.PathLike[str]) -> Instance | Tableau:
    """Read a file, without building a model: ``.program`` is its standard form.

    If it has integers, ``.program`` is refused; ``.integers`` and ``.relaxation`` are its parts.
    """
    source = load(path)
    found = _recognise(source)
    lines = found.split(source)
    instance = found.parse(lines)
    for remark in lines.remarks:
        warnings.warn(remark, stacklevel=3)
    return instance


def _recognise(source: Source) -> _Format:
    """Go by the content, or else by the name, whose parser can then say what is wrong."""
    first = re.search(rb'^ *([^\s"*#].*)', source.text, re.MULTILINE)
    if first is None:
        raise FormatError(f"{source.place(0)}: the file is empty, or has only comments.")
    start = first.start(1)
    by_content = [each for each in _FORMATS if re.compile(each.opening).match(source.text, start)]
    name = source.path.lower().removesuffix(".gz")
    by_name = [each for each in _FORMATS if name.endswith(each.suffixes)]
    if found := by_content or by_name:
        return found[0]
    place, known = source.place(first.start()), " or ".join(each.name for each in _FORMATS)
    raise FormatError(f"{place}: this is not the start of a file in {known} format.")
