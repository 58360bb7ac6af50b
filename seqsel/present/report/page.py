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
from seqsel.present.report.payload import payload
from seqsel.snapshot import Snapshot
from seqsel.trace.frames import is_trace

_SCRIPTS = ("text.js", "run.js", "charts.js", "limits.js", "page.js")
_MOST_WARNINGS = 20


def write(run: Snapshot, path: str | os.PathLike[str]) -> None:
    """Write the page. It replaces an existing file, unless that is a trace."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A report is written to the path of a file, not {path!r}")
    if is_trace(Path(path)):
        raise InputError(f"{path} is a trace, which a report must not replace. Name another file.")
    page = _render(run)
    try:
        Path(path).write_text(page, encoding="utf-8")
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot write the report {path}: {reason}") from None


def _render(run: Snapshot) -> str:
    data = json.dumps(payload(run), separators=(",", ":"), ensure_ascii=False)
    warnings = run.warnings[:_MOST_WARNINGS]
    if hidden := len(run.warnings) - len(warnings):
        warnings.append(f"{hidden:,} more warnings are in the table at the end of the page.")
    return Template(_asset("page.html")).substitute(
        headline=escape(summary.headline(run)),
        verdict="".join(f"<p>{escape(text)}</p>" for text in summary.verdict(run)),
        warnings="".join(f'<p class="warning">Warning: {escape(text)}</p>' for text in warnings),
        summary=summary.as_html(run),
        version=__version__,
        style=_asset("page.css"),
        # With no "<" in it, no name can end the element that holds the data.
        data=data.replace("<", "\\u003c"),
        script="\n".join(map(_asset, _SCRIPTS)),
    )


def _asset(name: str) -> str:
    return resources.files("seqsel.present.report").joinpath(name).read_text(encoding="utf-8")
