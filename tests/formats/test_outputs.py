import itertools
import json
import os
import signal

import pytest
from faults import KILLED, contents, signalled

from bayestx.core.errors import UsageError
from bayestx.formats.outputs import (
    FINISHED_MARKS,
    output_file,
    output_folder,
    summary_beside,
    write_summary,
)


def fill(path, names, command="stage", inputs=(), summary="summary.json"):
    with output_folder(path, inputs) as folder:
        for name in names:
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_text(" ".join(names))
        write_summary(folder / summary, command, {})


def write(path, text, inputs=()):
    with output_file(path, inputs) as partial:
        partial.write_text(text)
    write_summary(summary_beside(path), "stage", {"text": text})


def test_a_rerun_removes_its_stale_files_and_none_of_the_users(tmp_path):
    fill(tmp_path / "out", ["a", "stale", "sub/a", "sub/stale", "gone/stale"])
    fill(tmp_path / "clean", ["a", "sub/a"])
    for name in ("notes", "sub/notes"):
        (tmp_path / "out" / name).write_text("mine")
    fill(tmp_path / "out", ["a", "sub/a"])
    mine = {"notes": b"mine", "sub/notes": b"mine"}
    assert contents(tmp_path / "out") == contents(tmp_path / "clean") | mine
    assert not (tmp_path / "out" / "gone").exists()


def test_new_scores_replace_all_the_earlier_ones(tmp_path):
    fill(tmp_path / "out", ["a", "stale"], "evaluate assembly", summary="metrics.json")
    for folder in ("out", "clean"):
        fill(tmp_path / folder, ["a"], "evaluate quant", summary="metrics.json")
    assert contents(tmp_path / "out") == contents(tmp_path / "clean")


@pytest.mark.parametrize("first, second", [FINISHED_MARKS, FINISHED_MARKS[::-1]])
def test_scores_may_lie_beside_results_but_neither_replaces_the_other(tmp_path, first, second):
    fill(tmp_path / "out", ["a"], "earlier", summary=first)
    before = contents(tmp_path / "out")
    with pytest.raises(UsageError, match="holds earlier's results"):
        fill(tmp_path / "out", ["a", "b"], summary=second)
    assert contents(tmp_path / "out") == before
    fill(tmp_path / "out", ["b"], summary=second)
    after = contents(tmp_path / "out")
    assert before.items() < after.items() and after["b"] == b"b"


def test_a_summary_cannot_have_files_outside_its_folder_removed(tmp_path):
    fill(tmp_path / "out", ["a"])
    (tmp_path / "precious").touch()
    summary = {"command": "stage", "version": "0", "outputs": ["../precious", 3]}
    (tmp_path / "out" / "summary.json").write_text(json.dumps(summary))
    fill(tmp_path / "out", ["a"])
    assert (tmp_path / "precious").exists()


@pytest.mark.parametrize(
    "make, old, new, mark",
    [(fill, ["a", "stale"], ["a", "sub/b"], "out/summary.json"), (write, "1", "2", "out.json")],
)
def test_a_kill_at_any_moment_of_a_rerun_never_mixes_old_and_new(tmp_path, make, old, new, mark):
    make(tmp_path / "old" / "out", old)
    make(tmp_path / "new" / "out", new)
    whole = contents(tmp_path / "old"), contents(tmp_path / "new")
    for moment in itertools.count(1):
        folder = tmp_path / str(moment)
        make(folder / "out", old)
        code = signalled(lambda f=folder: make(f / "out", new), folder, signal.SIGKILL, moment)
        left = contents(folder, hidden=False)
        assert left in whole or mark not in left
        make(folder / "out", new)
        assert contents(folder) == whole[1]
        if code != KILLED:
            break
    assert code == 0 and moment > 5


def test_a_live_writers_files_are_not_taken_for_abandoned(tmp_path):
    with output_file(tmp_path / "out") as partial:
        partial.write_text("slow")
        write(tmp_path / "out", "quick")
    assert (tmp_path / "out").read_text() == "slow"


def test_inputs_and_other_commands_results_are_not_replaced(tmp_path):
    fill(tmp_path / "out", ["a"])
    (tmp_path / "link").symlink_to(tmp_path / "out" / "a")
    before = contents(tmp_path)
    for attempt in (
        lambda: write(tmp_path / "out" / "a", "x", [tmp_path / "link"]),
        lambda: write(tmp_path / "link", "x", [tmp_path / "out" / ".." / "out" / "a"]),
        lambda: write(tmp_path / "out" / "summary", "x", [tmp_path / "out" / "summary.json"]),
        lambda: fill(tmp_path / "out", ["a", "b"], inputs=[tmp_path / "link"]),
        lambda: fill(tmp_path / "out", ["b"], inputs=[tmp_path / "out"]),
        lambda: fill(tmp_path / "out", ["b"], command="another"),
    ):
        with pytest.raises(UsageError, match="choose another -o"):
            attempt()
        assert contents(tmp_path) == before


def test_a_pipe_is_not_replaced_and_a_link_is_followed(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(UsageError, match="pipe or a device"):
        write(tmp_path / "pipe", "x")
    (tmp_path / "link").symlink_to(tmp_path / "target")
    write(tmp_path / "link", "x")
    assert (tmp_path / "link").is_symlink() and (tmp_path / "target").read_text() == "x"
