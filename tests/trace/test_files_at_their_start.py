"""A run that starts neither erases another's file, nor leaves a stump that bars the name."""

import errno
import signal
from contextlib import contextmanager

import pytest

import seqsel
from seqsel.models import Normal
from seqsel.trace import disk
from seqsel.trace.progress_file import Format, ProgressFile

FORMAT = Format("tournament", 1, "matches", "it is played again")
SYSTEMS = [Normal(mean=mean) for mean in range(4)]
QUESTION = {"delta": 1, "goal": "max", "procedure": seqsel.KN(), "seed": 1}


@contextmanager
def room_for(size):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


def begun(path, *entries):
    file = ProgressFile(path, FORMAT)
    file.begin({"seed": 1})
    for entry in entries:
        file.add([entry])
    return file


@pytest.mark.parametrize("call", [seqsel.select, seqsel.tournament])
@pytest.mark.parametrize("size", [0, 5, 100])
def test_a_start_on_a_full_disk_can_be_repeated(call, size, tmp_path):
    expected = call(SYSTEMS, **QUESTION)
    with pytest.raises(seqsel.TraceError, match="Cannot"), room_for(size):
        call(SYSTEMS, trace=tmp_path / "t", **QUESTION)
    assert call(SYSTEMS, trace=tmp_path / "t", **QUESTION) == expected


@pytest.mark.parametrize("call", [seqsel.select, seqsel.tournament])
def test_so_can_one_whose_disk_says_so_only_when_forced(call, tmp_path, monkeypatch):
    def full(stream):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(disk, "sync", full)
        with pytest.raises(seqsel.TraceError, match="No space"):
            call(SYSTEMS, trace=tmp_path / "t", **QUESTION)
    assert call(SYSTEMS, trace=tmp_path / "t", **QUESTION | {"seed": 2}).best == 3


def test_entries_that_found_no_room_are_saved_later(tmp_path):
    file = begun(path := tmp_path / "t", "a")
    with room_for(path.stat().st_size + 4):
        file.add(["b"])
    assert "no room" in file.failure
    file.add(["c"])
    assert (file.failure, begun(path).entries) == ("", [["a"], ["b"], ["c"]])


@pytest.mark.parametrize("at_first", ["absent", "empty", "under way", "cut short"])
def test_what_another_run_wrote_during_the_start_is_kept(at_first, tmp_path):
    path = tmp_path / "t"
    if at_first in ("under way", "cut short"):
        begun(path, "a")
    if at_first in ("empty", "cut short"):
        with path.open("ab") as stream:
            stream.write(b"[12" * (at_first == "cut short"))
    slow = ProgressFile(path, FORMAT)
    begun(path, "b", "c")
    saved = path.read_bytes()
    with pytest.raises(seqsel.TraceError, match="another run is writing"):
        slow.begin({"seed": 1})
    assert path.read_bytes() == saved


def test_a_write_that_failed_does_not_undo_another_runs_later_one(tmp_path):
    first = begun(path := tmp_path / "t", "a")
    with room_for(path.stat().st_size + 4):
        first.add(["lost"])
    begun(path, "b")
    first.write()
    assert "another run" in first.failure
    assert begun(path).entries == [["a"], ["b"]]


def test_two_runs_cannot_begin_at_one_moment(tmp_path):
    with (path := tmp_path / "t").open("ab") as other:
        assert disk.lock(other)
        with pytest.raises(seqsel.TraceError, match="another run is writing"):
            begun(path)
