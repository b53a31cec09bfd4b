"""We replace only what we wrote and is unchanged, unless the user says otherwise. An input is never replaced."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import noah_jax

RELEASED = Path(__file__).parents[1] / "release/7228719"
RUN = "run groups.txt --attributes=people.csv --model=hypercl --samples=1"


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("noah.npz", "groups.txt", "people.csv"):
        shutil.copy(RELEASED / name, name)
    return tmp_path


def snapshot():
    return {str(path): path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def put(name, content=b"node,mine\n1,2\n"):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_bytes(content)


@pytest.mark.parametrize(
    ("command", "foreign"),
    [
        ("sample noah.npz --num_nodes=90 --out=big.txt", "big.nodes.csv"),
        ("sample noah.npz --samples=3 --out=null.txt", "null-2.txt"),
        *((f"sample noah.npz --out={name}", name) for name in ("table.csv", "notes.txt", "h.json", "t.parquet")),
        ("fit groups.txt --model=hypercl --out=m.npz", "m.npz"),
        ("sample noah.npz --out=big", "big/nodes.csv"),
        ("sample noah.npz --out=big", "big/names.json"),
        ("sample noah.npz --parts=2 --out=big", "big/hyperedges/part-mine.txt"),
        ("fit groups.txt --model=hypercl --out=notes", "notes"),
        *(
            (f"{RUN} --out=out", f"out/{name}")
            for name in ("report.html", "metrics.json", "model.npz", "generated/nodes.csv")
        ),
    ],
)
def test_a_foreign_file_in_the_way_is_refused_by_name_until_the_user_says_so(noah, command, foreign):
    put(foreign)
    before = snapshot()
    status, _, error = noah(*command.split())
    assert status == 2 and Path(foreign).name in error.splitlines()[-1] and snapshot() == before
    assert noah(*command.split(), "--overwrite")[0] == 0 and snapshot().get(foreign) != before[foreign]
    assert noah(*command.split())[0] == 0


def test_a_foreign_file_in_the_place_of_a_checkpoint_stays(noah):
    np.savez("m.npz.checkpoint.npz", header=[1])
    before = snapshot()
    assert "is no checkpoint" in noah("fit", "groups.txt", "--out=m.npz")[2] and snapshot() == before


@pytest.mark.parametrize(
    "command",
    [
        "sample noah.npz --attributes=people.csv --out=people.csv",
        "sample noah.npz --attributes=link.csv --out=people.csv",
        "run out/generated --model=hypercl --out=out",
        "fit groups.txt --model=maxent --epsilon=1 --protect=nodes --schema=noah.npz --out=noah.npz",
    ],
)
def test_an_input_is_never_replaced(noah, command):
    Path("link.csv").symlink_to("people.csv")
    noah("sample", "noah.npz", "--out=out/generated")
    before = snapshot()
    assert "is an input" in noah(*command.split(), "--overwrite")[2] and snapshot() == before


def test_a_named_file_of_another_kind_stays_despite_its_ending(noah):
    np.savez("arrays.npz", header=[1])
    put("package.json", b'{"name": "mine"}')
    before = snapshot()
    assert noah("fit", "groups.txt", "--out=arrays.npz")[0] == noah("sample", "noah.npz", "--out=package.json")[0] == 2
    with pytest.raises(noah_jax.InputError):
        noah_jax.save_model(noah_jax.load_model("noah.npz"), "people.csv")
    with pytest.raises(noah_jax.InputError):
        noah_jax.write(noah_jax.example(), "groups.txt")
    assert snapshot() == before


def test_parts_replace_our_own_and_leave_the_users_files(noah):
    noah("sample", "noah.npz", "--parts=3", "--out=big")
    put("big/hyperedges/notes.md")
    assert noah("sample", "noah.npz", "--parts=2", "--out=big")[0] == 0
    assert sorted(os.listdir("big/hyperedges")) == ["_SUCCESS", "notes.md", "part-00000.txt", "part-00001.txt"]
    assert noah("sample", "noah.npz", "--out=big")[0] == 0
    assert os.listdir("big/hyperedges") == ["notes.md"] and noah_jax.read("big").num_edges == 90


@pytest.mark.parametrize(
    ("command", "changed"),
    [
        ("sample noah.npz --out=big", "big/nodes.csv"),
        ("sample noah.npz --out=big", "big/names.json"),
        ("sample noah.npz --out=big.txt", "big.txt"),
        ("fit groups.txt --model=hypercl --out=m.npz", "m.npz"),
        (f"{RUN} --out=out", "out/report.html"),
    ],
)
def test_a_file_that_the_user_has_changed_is_no_longer_ours(noah, command, changed):
    noah(*command.split())
    put(changed, Path(changed).read_bytes().replace(b"p1", b"q1", 1) + b" ")
    before = snapshot()
    status, _, error = noah(*command.split())
    assert status == 2 and changed in error and snapshot() == before


def test_our_own_companions_are_replaced_and_leave_nothing_stale(noah):
    before = set(snapshot())
    for flags in ("--num_nodes=90", "--num_nodes=70"):
        assert noah("sample", "noah.npz", flags, "--out=big.txt")[0] == 0
    assert noah("sample", "noah.npz", "--attributes=big.nodes.csv", "--nokeep_sizes", "--out=other.txt")[0] == 0
    assert len(Path("big.nodes.csv").read_text().splitlines()) == 71
    assert noah("sample", "noah.npz", "--out=big.txt")[0] == 0
    assert set(snapshot()) - before == {"big.txt", ".big.txt.noah", "other.txt", ".other.txt.noah"}


@pytest.mark.parametrize(("out", "pattern"), [("s.txt", "s-*"), ("s", "s/*")])
def test_a_shorter_series_replaces_a_longer_one(noah, out, pattern):
    for count in (11, 2):
        assert noah("sample", "noah.npz", f"--samples={count}", f"--out={out}")[0] == 0
    first, second = (noah_jax.read(path).edge_list() for path in sorted(Path().glob(pattern)))
    assert first != second


@pytest.mark.parametrize(
    ("name", "command"),
    [("run", f"{RUN} --overwrite"), ("parts", "sample noah.npz --parts=1"), ("folder", "sample noah.npz")],
)
def test_the_output_of_an_earlier_release_can_be_replaced(noah, name, command):
    shutil.copytree(RELEASED / name, name)
    assert noah(*command.split(), f"--out={name}")[0] == 0
    assert noah_jax.read("run/generated" if name == "run" else name).num_attributes == 7


@pytest.mark.parametrize(
    "command",
    [f"{RUN} --out=people.csv/out", "fit groups.txt --out=people.csv/m.npz", f"fit groups.txt --out=a/{'x' * 300}.npz"],
)
def test_a_place_that_cannot_be_written_is_refused_before_the_work(noah, command, monkeypatch):
    monkeypatch.setattr("noah_jax.cli.fitting.read_for_fit", lambda *_: pytest.fail("the work has begun"))
    before = sorted(os.listdir())
    status, _, error = noah(*command.split())
    assert (status, error.count("\n")) == (2, 1) and "cannot be written" in error and sorted(os.listdir()) == before


@pytest.mark.slow
@pytest.mark.parametrize(("flags", "ending"), [("--out=big.txt", "SIGHUP"), ("--out=big --parts=2", "SIGTERM")])
def test_a_signal_leaves_no_draft(quick_environment, flags, ending):
    before = sorted(os.listdir())
    words = [sys.executable, "-m", "noah_jax", "sample", "noah.npz", "--num_edges=1000000000", *flags.split()]
    # Under nohup the command would inherit that a hang-up is ignored, and fill the disk.
    usual = signal.signal(signal.SIGHUP, signal.SIG_DFL)
    with subprocess.Popen(words, env=quick_environment, stderr=subprocess.PIPE, text=True) as process:
        signal.signal(signal.SIGHUP, usual)
        while process.poll() is None and not any(path.is_file() for path in Path().glob("*/*")):
            time.sleep(0.05)
        process.send_signal(getattr(signal, ending))
        assert (process.communicate()[1], process.returncode) == (
            "noah: error: terminated\n",
            128 + getattr(signal, ending),
        )
    assert sorted(os.listdir()) == before


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_standard_output_gives_one_line():
    with open("/dev/full", "w") as full:
        done = subprocess.run(
            [sys.executable, "-m", "noah_jax", "describe", "groups.txt"], stdout=full, stderr=subprocess.PIPE, text=True
        )
    assert (done.returncode, done.stderr) == (1, "noah: error: the output cannot be written: No space left on device\n")
