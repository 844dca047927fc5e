"""A document as HTML: a page that stands alone, or a fragment for a notebook."""

from __future__ import annotations

import base64
import html
from collections.abc import Callable, Iterable, Mapping
from importlib import resources
from typing import TYPE_CHECKING

from jaxparafac.present.document import CODE_TITLE, Document, Salient, Section, shown
from jaxparafac.present.text import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame, Series

_MOST_OPEN_ROWS = 20
_MOST_PAGE_ROWS, _MOST_FRAGMENT_ROWS, _MOST_COLUMNS = 1000, 100, 50
_PIXELS_PER_INCH = 112
_PHONE = "(max-width: 540px)"
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def as_page(document: Document) -> str:
    """The conclusion, the evidence and the settings, with no script and nothing to fetch."""
    style = resources.files("jaxparafac.present").joinpath("report.css").read_text("utf-8")
    return _lines(
        "<!DOCTYPE html>",
        '<html lang="en">',
        "<head>",
        '<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        _element("title", document.title),
        f"<style>\n{style}</style>",
        "</head>",
        "<body><main>",
        _element("h1", document.title),
        f'<div class="conclusion">{_paragraphs(document.conclusion)}</div>'
        if document.conclusion
        else "",
        *map(_page_section, document.sections),
        _settings(document.settings),
        _code(document.code, "h2"),
        "</main></body>",
        "</html>\n",
    )


def as_fragment(document: Document) -> str:
    """The conclusion and the tables, for the notebook's own style to dress."""
    return _lines(
        # These classes keep MathJax 2 and 3 from typesetting a label that holds dollar signs.
        '<div class="jaxparafac tex2jax_ignore mathjax_ignore">',
        f"<p>{_element('strong', document.title)}</p>",
        _paragraphs(document.conclusion),
        *map(_fragment_section, document.sections),
        _code(document.code, "strong"),
        "</div>",
    )


def _page_section(section: Section) -> str:
    return _lines(
        "<section>",
        _element("h2", section.title),
        _paragraphs(section.paragraphs),
        "" if section.figure is None else _picture(section.figure, section.title),
        "" if section.table is None else _table(section.table, _MOST_PAGE_ROWS),
        "</section>",
    )


def _fragment_section(section: Section) -> str:
    table = "" if section.table is None else _table(section.table, _MOST_FRAGMENT_ROWS)
    body = _lines(_paragraphs(section.paragraphs), table)
    return body and _lines(f"<p>{_element('strong', section.title)}</p>", body)


def _settings(settings: Mapping[str, str]) -> str:
    entries = [_element("dt", name) + _element("dd", value) for name, value in settings.items()]
    return _lines("<section><h2>Settings</h2><dl>", *entries, "</dl></section>") if entries else ""


def _code(code: str, heading: str) -> str:
    lines = _lines(*map(_escaped, code.splitlines()))
    return lines and f"<section>{_element(heading, CODE_TITLE)}<pre>{lines}</pre></section>"


def _picture(draw: Callable[[], Figure], title: str) -> str:
    """The figure, and again with its panels stacked, since shrunk to a phone it cannot be read."""
    from jaxparafac.present.plots.canvas import single_column

    wide = _image(draw, "src")
    with single_column():
        narrow = _image(draw, "srcset")
    return (
        f'<picture><source media="{_PHONE}" {narrow}>'
        f'<img alt="Figure: {_escaped(title)}" {wide}></picture>'
    )


def _image(draw: Callable[[], Figure], attribute: str) -> str:
    from jaxparafac.present.plots.vector import as_svg

    svg, inches = as_svg(draw)
    address = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
    return f'width="{round(_PIXELS_PER_INCH * inches)}" {attribute}="{address}"'


def _table(table: DataFrame, most_rows: int) -> str:
    """A table that scrolls if it is wide, and is folded away if it is long."""
    part = table.iloc[:most_rows, :_MOST_COLUMNS]
    omissions = [
        f"The first {kept:,} of {count:,} {things} are shown."
        for kept, count, things in zip(part.shape, table.shape, ["rows", "columns"], strict=True)
        if kept < count
    ]
    body = _lines(f'<div class="scroll">{_grid(part)}</div>', _paragraphs(omissions))
    if len(table) <= _MOST_OPEN_ROWS:
        return body
    return f"<details><summary>Table of {len(table):,} rows</summary>{body}</details>"


def _grid(table: DataFrame) -> str:
    kinds = ["" if _is_numeric(column) else ' class="words"' for _, column in table.items()]
    corner = [_element("th", name or "", ' class="words"') for name in table.index.names]
    heads = [
        _element("th", " ".join(map(str, _parts(name))), f' scope="col"{kind}')
        for name, kind in zip(table.columns, kinds, strict=True)
    ]
    cells = table.astype(object).where(table.notna(), None).to_numpy()
    labels = table.index if table.index.nlevels > 1 else [(label,) for label in table.index]
    rows = [_row(label, values, kinds) for label, values in zip(labels, cells, strict=True)]
    head = f"<thead><tr>{''.join(corner + heads)}</tr></thead>"
    return _lines("<table>", head, "<tbody>", *rows, "</tbody></table>")


def _row(labels: Iterable[object], values: Iterable[object], kinds: list[str]) -> str:
    heads = [_element("th", label, ' scope="row"') for label in labels]
    return f"<tr>{''.join([*heads, *map(_cell, values, kinds)])}</tr>"


def _cell(value: object, kind: str) -> str:
    if isinstance(value, Salient):
        return f"<td>{_element('strong', shown(value))}</td>"
    return _element("td", shown(value), kind)


def _is_numeric(column: Series) -> bool:
    return column.dtype.kind in "iuf" or any(isinstance(value, Salient) for value in column)


def _parts(label: object) -> tuple[object, ...]:
    return label if isinstance(label, tuple) else (label,)


def _paragraphs(texts: Iterable[str]) -> str:
    return _lines(*(_element("p", text) for text in texts if text))


def _element(tag: str, text: object, attributes: str = "") -> str:
    return f"<{tag}{attributes}>{_escaped(text)}</{tag}>"


def _escaped(text: object) -> str:
    return html.escape(printable(str(text)))


def _lines(*parts: str) -> str:
    return "\n".join(filter(None, parts))
