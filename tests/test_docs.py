"""Run the examples in the README, in docs/ and in examples/, and follow the links.

A page's `python` blocks run in order, as one script in an empty folder. In its `console` blocks,
the lines that start with `$ ` and call seqsel run there too. A block whose first line is
`# file: NAME` is saved under that name. Any other `text` block, and the rest of a `console`
block, must be among what the script prints; `[...]` stands for anything.
"""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import seqsel

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
ENVIRONMENT = os.environ | {
    "MPLBACKEND": "Agg",
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    # A page may import a model from examples/.
    "PYTHONPATH": os.pathsep.join(filter(None, [os.getenv("PYTHONPATH"), str(ROOT / "examples")])),
}
SHELL = """
def _shell(line):
    import subprocess
    status = subprocess.run(line, shell=True, stdin=subprocess.DEVNULL).returncode
    assert status in (0, 3), f"{line} gave exit status {status}"
"""


def script_of(page):
    steps = []
    for language, text in BLOCK.findall(page.read_text()):
        if saved := re.match(r"# file: (\S+)\n", text):
            content = text if saved[1].endswith(".py") else text[saved.end() :]
            steps.append(f"__import__('pathlib').Path({saved[1]!r}).write_text({content!r})")
        elif language == "python":
            steps.append(text)
        elif language == "console":
            lines = re.findall(r"^\$ ((?:.*\| )?(?:seqsel|python \w+\.py)\b.*)", text, re.MULTILINE)
            steps += [f"_shell({line!r})" for line in lines]
    return "\n".join(steps)


def outputs_of(text):
    """Yield each stretch of output that a page shows, without its line breaks."""
    for language, block in BLOCK.findall(text):
        if language in ("text", "console") and not block.startswith("# file:"):
            for stretch in re.split(r"^\$ .*|\[\.\.\.\]", block, flags=re.MULTILINE):
                yield " ".join(stretch.split())


def stale(text, printed):
    printed = " ".join(printed.split())
    return [stretch for stretch in outputs_of(text) if stretch not in printed]


def test_stale_output_is_noticed():
    page = "```console\n$ seqsel run\nmean 1.5 [...]\nend\n```\n```text\nb 2\n```\n"
    assert stale(page, "mean  1.5 of it\nend b 2") == []
    assert stale(page, "mean 1.6\nend b 3") == ["mean 1.5", "b 2"]


def run(script, folder):
    command = [sys.executable, "-u", str(script)]
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    return subprocess.run(command, cwd=folder, env=ENVIRONMENT, encoding="utf-8", **streams)


@pytest.mark.parametrize("page", [*filter(script_of, PAGES)], ids=lambda page: page.name)
def test_a_pages_examples_run(page, tmp_path):
    (tmp_path / "page.py").write_text(SHELL + script_of(page))
    done = run(tmp_path / "page.py", tmp_path)
    assert done.returncode == 0, done.stdout
    assert stale(page.read_text(), done.stdout) == [], done.stdout


# The app needs a server and a browser: see present/test_app.py.
EXAMPLES = sorted(set((ROOT / "examples").glob("*.py")) - {ROOT / "examples/clinic_app.py"})


ANSWERS = {
    # Optuna's trials, and so the finalists, may differ with its version.
    "after_optuna.py": r"Selected: \{'reorder_at': [7-9], 'order_size': [23]\d\}.* mean: 28\.",
    "clinic.py": r"Selected: staffing=\(3, 8\)",
    "clinic_model.py": r"Mean wait: \d+\.\d",
    "compare_recorded.py": r"No single best: service rate 1\.21, service rate 1\.2 could",
    "compare_with_standard.py": r"Selected: service_rate=1\.2 .* the standard, service_rate=1\.0",
    "hospital_model.py": r"\d+ patients; the longest wait was \d+ minutes",
    "machine_shop.py": r"Repairers: 1\. Profit an hour: \d+",
    "step_through.py": r"FIFO was dropped at stage 4,000.* Selected: PREEMPT2",
    "vaccination.py": r"Selected: desks=4 ",
    "vaccination_model.py": r"'visitors': \d+, 'cost': \d+",
}


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda p: p.name)
def test_an_example_runs(example, tmp_path):
    done = run(example, tmp_path)
    assert done.returncode == 0, done.stdout
    assert re.search(ANSWERS[example.name], " ".join(done.stdout.split())), done.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text())
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_the_version_stands_alike_everywhere():
    assert f"version: {seqsel.__version__}\n" in (ROOT / "CITATION.cff").read_text()
    assert f"## {seqsel.__version__}\n" in (ROOT / "CHANGELOG.md").read_text()


def test_the_wheel_lists_every_package():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = {path.parent.relative_to(ROOT) for path in (ROOT / "seqsel").rglob("*.py")}
    assert set(listed) == {"seqsel.models", *(".".join(folder.parts) for folder in folders)}


def test_the_tour_runs_in_a_real_kernel(tmp_path):
    notebook = nbformat.read(ROOT / "examples/tour.ipynb", as_version=4)
    variables = os.environ | {"PATH": ENVIRONMENT["PATH"]}
    # Importing Streamlit, as another test does, sets this, and the kernel then shows no picture.
    variables.pop("MPLBACKEND", None)
    client = NotebookClient(notebook, timeout=120, resources={"metadata": {"path": tmp_path}})
    client.execute(env=variables)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    shown = " ".join(output.get("data", {}).get("text/html", "") for output in outputs)
    # By Erlang A, five agents lose 7.6% of their callers, and six lose 3.3%.
    assert "Selected: agents=6" in shown
    assert "agents=5 was dropped" in shown
    assert "Warning" not in str(outputs)
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 1
    assert (tmp_path / "call_centre.html").exists()
