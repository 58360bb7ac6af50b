"""The size of the report for ten million observations, and what debugging costs on such a run."""

import contextlib
import io
import tempfile
import time
from pathlib import Path

import seqsel
from seqsel.debugger.commands import Debugger
from seqsel.models import Normal

OBSERVATIONS = 10_000_000
# Systems, and the variance updates that short or long first batches bring.
CASES = [(2, 10), (7, 10), (200, 500), (200, 10), (1000, 500)]


def record(path: Path, k: int, m0: int) -> tuple[seqsel.Result, float]:
    """Run equal systems until the budget is spent: few are dropped, so most paths are long."""
    systems = {f"nurses={i // 10}, beds={i % 10}": Normal() for i in range(k)}
    procedure = seqsel.KNPlusPlus(n0=4 * m0, m0=m0, batching="cbrt" if k < 200 else "sqrt")
    start = time.process_time()
    result = seqsel.select(
        systems,
        delta=1e-4,
        goal="min",
        procedure=procedure,
        seed=1,
        budget=OBSERVATIONS,
        trace=path,
    )
    return result, time.process_time() - start


def continuing(path: Path, *breakpoints: str) -> float:
    """Return the time that `continue` takes on a trace, with breakpoints that are never hit."""
    debugger = Debugger(seqsel.load(path))
    with contextlib.redirect_stdout(io.StringIO()):
        for where in breakpoints:
            debugger.execute(f"break {where}")
        start = time.process_time()
        debugger.execute("continue")
    return time.process_time() - start


def main() -> None:
    print(
        "| systems | observations | variance updates | page | report ÷ run | breakpoints ÷ none |"
    )
    print("| ---: | ---: | ---: | ---: | ---: | ---: |")
    for k, m0 in CASES:
        with tempfile.TemporaryDirectory() as folder:
            trace, page = Path(folder, "run.trace"), Path(folder, "report.html")
            result, running = record(trace, k, m0)
            start = time.process_time()
            seqsel.load(trace).run().report(page)
            reporting = time.process_time() - start
            stopping = continuing(trace, str(result.leader), f"stage {OBSERVATIONS}")
            updates = sum(isinstance(event, seqsel.VarianceUpdate) for event in result.events)
            print(
                f"| {k:,} | {sum(result.observations.values()):,} | {updates} "
                f"| {page.stat().st_size / 1e6:.2f} MB | {reporting / running:.2f} "
                f"| {stopping / continuing(trace):.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
