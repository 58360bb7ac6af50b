"""How `run`, `what-if` and `search` give their answer."""

import json
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from seqsel.cli.options import AsJson
from seqsel.errors import InputError

if TYPE_CHECKING:
    from seqsel import Result, WhatIf
    from seqsel.questions.search.outcome import Search

_REPORT_HELP = "Also write the report to this HTML file."
_CSV_HELP = "Also write the result's table to this file."


@dataclass(frozen=True)
class Output:
    """The flags that say where a result goes. A file that cannot be written is refused at once."""

    report: Annotated[Path | None, typer.Option(help=_REPORT_HELP)] = None
    as_json: AsJson = False
    csv: Annotated[Path | None, typer.Option(help=_CSV_HELP)] = None

    def __post_init__(self) -> None:
        for path in (self.report, self.csv):
            if path is not None and (path.is_dir() or not path.parent.is_dir()):
                raise InputError(f"Cannot write {path}: it must be a file in a folder that exists")
        if self.csv is not None and self.csv.is_file() and self.csv.suffix.lower() != ".csv":
            raise InputError(
                f"{self.csv} exists and is not a .csv file, so --csv will not replace it"
            )

    def conclude(self, result: "Result | WhatIf | Search") -> None:
        """Print a result and write its files. Exit with status 3 if it is undecided."""
        if self.as_json:
            print(json.dumps(result.to_dict(), indent=2))
        else:
            print(result)
        # The text holds its warnings too, so a terminal that shows both streams needs them once.
        if self.as_json or not sys.stdout.isatty():
            for warning in result.warnings:
                print(f"Warning: {warning}", file=sys.stderr)
        if self.csv is not None:
            from seqsel.present.spreadsheet import write_csv

            write_csv(result._columns(), self.csv)
        if self.report is not None:
            result.report(self.report)
        if result.status not in ("selected", "done"):
            raise typer.Exit(3)
