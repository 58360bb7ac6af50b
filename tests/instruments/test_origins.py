"""Telling a user's code from Python's own, however Python is installed."""

import statistics
from pathlib import Path, PureWindowsPath

import pytest

from seqsel.instruments import origins

home_of = origins.home_of.__wrapped__
LIBRARY = Path(statistics.__file__).parent


def link(path, target):
    try:
        path.symlink_to(target, target_is_directory=True)
    except OSError:
        pytest.skip("This account cannot make links")
    return path


def test_a_link_on_either_side_leads_to_the_standard_library(tmp_path, monkeypatch):
    opt = link(tmp_path / "opt", LIBRARY)
    assert home_of(str(opt / "statistics.py")) == "standard"
    monkeypatch.setattr(origins, "_STANDARD_FOLDERS", (str(opt),))
    assert home_of(statistics.__file__) == "standard"


@pytest.mark.parametrize(
    "prefix",
    [
        "/home/u/miniconda3/envs/sim",
        "/home/u/.pyenv/versions/3.12.4",
        "/home/u/.local/share/uv/python/cpython-3.12.4-linux-x86_64-gnu",
        "/opt/homebrew/Cellar/python@3.12/3.12.4/Frameworks/Python.framework/Versions/3.12",
    ],
)
def test_folders_count_by_their_whole_names(prefix, monkeypatch):
    library = f"{prefix}/lib/python3.12"
    monkeypatch.setattr(origins, "_STANDARD_FOLDERS", (library,))
    assert home_of(f"{library}/json/decoder.py") == "standard"
    assert home_of(f"{library}/site-packages/scipy/stats.py") == "installed"
    assert home_of(f"{library}-models/clinic.py") == "user"
    assert home_of("/home/u/no-site-packages/clinic.py") == "user"


def test_windows_paths_ignore_case(monkeypatch):
    monkeypatch.setattr(origins, "PurePath", PureWindowsPath)
    monkeypatch.setattr(origins, "_STANDARD_FOLDERS", (r"C:\Python312\Lib",))
    assert home_of(r"c:\python312\lib\random.py") == "standard"
    assert home_of(r"C:\work\.venv\Lib\Site-Packages\scipy\stats.py") == "installed"
    assert home_of(r"C:\Python312\Library\clinic.py") == "user"


@pytest.mark.parametrize(("record", "home"), [("RECORD", "installed"), ("SOURCES.txt", "user")])
def test_a_library_is_known_by_its_installers_record_wherever_it_is(
    record, home, tmp_path, monkeypatch
):
    (tmp_path / "laws-1.0.dist-info").mkdir()
    (tmp_path / "laws-1.0.dist-info" / record).write_text("laws/__init__.py,,\nsingle.py,,\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert home_of(str(tmp_path / "laws" / "tails" / "pareto.py")) == home
    assert home_of(str(tmp_path / "single.py")) == home
    assert home_of(str(tmp_path / "clinic.py")) == "user"
