"""Write a document as one HTML page that works offline."""

import os
from html import escape
from importlib import resources
from pathlib import Path
from string import Template

from seqsel._version import __version__
from seqsel.errors import InputError
from seqsel.present.document import Document, Picture, Section, paragraphs
from seqsel.present.report import canvas
from seqsel.trace.frames import is_trace
from seqsel.trace.progress_file import is_progress_file

_MOST_WARNINGS_ON_TOP = 10


def write(document: Document, path: str | os.PathLike[str], appendix: str = "") -> None:
    """Write the page, with any HTML as an `appendix`. It replaces any file but a trace."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A report is written to the path of a file, not {path!r}")
    if is_trace(Path(path)) or is_progress_file(Path(path)):
        raise InputError(f"{path} is a trace, which a report must not replace. Name another file.")
    headline, *answer = document.answer
    warnings = document.warning_lines
    on_top = warnings[:_MOST_WARNINGS_ON_TOP]
    below = warnings[_MOST_WARNINGS_ON_TOP:]
    if below:
        on_top.append(f"{len(below):,} more warnings are below the figures.")
    page = filled(
        "page.html",
        style=asset("page.css"),
        headline=escape(headline),
        opening=paragraphs([*answer, *document.promise]),
        warnings=paragraphs(on_top, "mark"),
        sections="".join(_section(each) for each in document.sections if each.pictures),
        body="".join(part.as_html() for part in document.body),
        closing=paragraphs(below, "mark") + paragraphs(document.footnotes, "small"),
        appendix=appendix,
        version=__version__,
    )
    try:
        Path(path).write_text(page, encoding="utf-8")
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot write the report {path}: {reason}") from None


def _section(section: Section) -> str:
    figures = "".join(figure(each, canvas.as_svg(each)[0]) for each in section.pictures)
    return (
        f'<section><h2>{escape(section.title)}</h2><div class="figures">{figures}</div></section>'
    )


def figure(picture: Picture, drawing: str) -> str:
    """Put a picture's title above its `drawing`, and its caption below."""
    title = escape(picture.title)
    return (
        f'<figure><h3>{title}</h3><div class="drawing" role="img" aria-label="{title}">{drawing}'
        f"</div><figcaption>{escape(picture.caption)}</figcaption></figure>"
    )


def filled(template: str, **parts: str) -> str:
    """Put pieces of HTML into one of this package's templates."""
    return Template(asset(template)).substitute(parts)


def asset(name: str) -> str:
    """Return the text of one of this package's files."""
    return resources.files("seqsel.present.report").joinpath(name).read_text(encoding="utf-8")
