"""Put a run, its styles and its script into one HTML page."""

import json
import os
from html import escape
from importlib import resources
from pathlib import Path
from string import Template

from seqsel._version import __version__
from seqsel.errors import InputError
from seqsel.present import summary
from seqsel.present.report import designs, drawing
from seqsel.present.report.payload import payload
from seqsel.snapshot import Snapshot
from seqsel.trace.frames import is_trace
from seqsel.trace.progress_file import is_progress_file

_SCRIPTS = ("text.js", "run.js", "charts.js", "limits.js", "page.js")
_MOST_WARNINGS = 20


def write(run: Snapshot, path: str | os.PathLike[str]) -> None:
    """Write the page of a selection."""
    data = json.dumps(payload(run), separators=(",", ":"), ensure_ascii=False)
    warnings = run.warnings[:_MOST_WARNINGS]
    if hidden := len(run.warnings) - len(warnings):
        warnings.append(f"{hidden:,} more warnings are in the table at the end of the page.")
    save(
        path,
        "page.html",
        headline=escape(summary.headline(run)),
        verdict="".join(f"<p>{escape(text)}</p>" for text in summary.verdict(run)),
        warnings="".join(f'<p class="warning">Warning: {escape(text)}</p>' for text in warnings),
        designs=drawing.section("Each design, when it was last simulated", designs.pictures(run)),
        summary=summary.as_html(run),
        # With no "<" in it, no name can end the element that holds the data.
        data=data.replace("<", "\\u003c"),
        script="\n".join(map(_asset, _SCRIPTS)),
    )


def save(path: str | os.PathLike[str], template: str, **parts: str) -> None:
    """Fill in a page and write it. It replaces an existing file, unless that is a trace."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A report is written to the path of a file, not {path!r}")
    if is_trace(Path(path)) or is_progress_file(Path(path)):
        raise InputError(f"{path} is a trace, which a report must not replace. Name another file.")
    page = Template(_asset(template)).substitute(
        parts, version=__version__, style=_asset("page.css")
    )
    try:
        Path(path).write_text(page, encoding="utf-8")
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot write the report {path}: {reason}") from None


def _asset(name: str) -> str:
    return resources.files("seqsel.present.report").joinpath(name).read_text(encoding="utf-8")
