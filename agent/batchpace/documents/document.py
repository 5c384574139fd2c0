"""A result as lines, tables and figures, and the one place where those become text or HTML."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from batchpace.charts.svg import GRID, INK, Markup, element
from batchpace.model.wording import aligned, printable

Rows = list[Sequence[str]]
"""A table whose first row holds its headings."""
PAGE_STYLE = (
    f"body{{font:14px system-ui,sans-serif;color:{INK};margin:2em}}.report{{print-color-adjust:exact}}"
    "figure{margin:1em 0;overflow-x:auto}.table{overflow-x:auto}tr,figure{break-inside:avoid}p{margin:.3em 0}"
    "table{border-collapse:collapse;font-variant-numeric:tabular-nums}"
    f"th,td{{text-align:left;padding:.25em 1.5em .25em 0;border-bottom:1px solid {GRID}}}"
    "h2{font-size:1.15em;margin:1.6em 0 .5em;break-after:avoid}@page{margin:15mm}"
    "@media screen{figure>svg{min-width:720px}}"
    "@media print{body{margin:0}.report{font-size:9pt}.table{overflow:visible}svg{max-width:100%;height:auto}}"
)


@dataclass(frozen=True)
class Passage:
    title: str = ""
    rows: Sequence[Sequence[str]] = ()
    lines: Sequence[str] = ()
    """They stand under the title."""
    figure: Callable[[], str] | None = None
    """Draws it. Only a page asks for that."""
    text_columns: int | None = 1
    """In a terminal, the columns after these are flush right. None puts all flush left."""
    if_empty: str = ""
    """What a page says in place of a table with no rows. Without it, a section with nothing to show is left out."""

    def as_text(self) -> str:
        table = [aligned(self.rows, self.text_columns)] if self.rows[1:] else []
        lines = map(printable, filter(None, [self.title, *self.lines]))
        return "\n".join([*lines, *table]) if table or self.lines else ""

    def as_html(self) -> Markup:
        parts = _paragraphs(self.lines)
        if self.figure:
            parts.append(element("figure", Markup(self.figure()), tabindex=0))
        if self.rows[1:]:
            head = element("tr", (element("th", heading) for heading in self.rows[0]))
            body = (element("tr", (element("td", cell) for cell in row)) for row in self.rows[1:])
            parts.append(element("div", element("table", head, body), class_="table", tabindex=0))
        elif self.if_empty:
            parts.append(element("p", self.if_empty))
        return element("section", element("h2", self.title) if self.title else (), parts) if parts else Markup()


@dataclass(frozen=True)
class Document:
    title: str
    sections: Sequence[Passage]
    summary: Sequence[str] = ()
    """A page begins with it. A terminal ends with it, since that is where the eye is."""
    warnings: Sequence[str] = ()
    """A page shows them. A command sends them to standard error."""
    details: Callable[[], Iterable[Passage]] = tuple
    """Gives the further sections that only a page has room for."""

    def as_text(self) -> str:
        summary = "\n".join(map(printable, self.summary))
        return "\n\n".join(filter(None, [printable(self.title), *map(Passage.as_text, self.sections), summary]))

    def as_html(self) -> Markup:
        """Part of a page, such as a notebook's, whose styles it must leave alone."""
        lines = _paragraphs([*self.summary, *(f"Warning: {warning}." for warning in self.warnings)])
        return element("div", lines, map(Passage.as_html, [*self.sections, *self.details()]), class_="report")

    def as_page(self) -> str:
        """A whole page, which needs no script and no other file."""
        head = Markup('<meta charset="utf-8">'), element("title", self.title), element("style", Markup(PAGE_STYLE))
        body = element("body", element("h1", self.title), self.as_html())
        return "<!DOCTYPE html>\n" + element("html", element("head", head), body, lang="en")


def _paragraphs(lines: Iterable[str]) -> list[Markup]:
    return [element("p", line) for line in lines]
