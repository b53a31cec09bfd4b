"""What the commands print is so, and what they leave behind is whole."""

import json
import os
import re
import shutil
import stat
import subprocess
import sys
from pathlib import Path

import jax
import pytest

import noah_jax
from noah_jax.cli import runtime

RELEASED = Path(__file__).parents[1] / "release/9008940"


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("noah.npz", "noah-plus.npz", "groups.txt", "people.csv"):
        shutil.copy(RELEASED / name, name)


def launch(*words, **environment):
    done = subprocess.run([sys.executable, *words], env={**os.environ, **environment}, capture_output=True)
    assert done.returncode == 0, done.stderr
    return done


def test_score_numbers_hyperedges_as_read_and_names_them(noah):
    Path("t.csv").write_text("edge,node\nzeta,p0\nzeta,p3\nalpha,p0\nalpha,p1\nalpha,p2\n")
    rows = json.loads(noah("score", "noah.npz", "t.csv", "--json")[1])
    assert {row["name"]: (row["hyperedge"], len(row["members"])) for row in rows} == {"zeta": (1, 2), "alpha": (2, 3)}
    assert "\tzeta" in noah("score", "noah.npz", "t.csv")[1]


def test_score_heeds_its_attribute_table(noah):
    plain = noah("score", "noah.npz", "groups.txt")
    assert noah("score", "noah.npz", "groups.txt", "--attributes=nowhere.csv")[0] == 2
    assert noah("score", "noah.npz", "groups.txt", "--attributes=people.csv") == plain
    Path("people.csv").write_text(Path("people.csv").read_text().replace(",B,", ",A,"))
    status, output, errors = noah("score", "noah.npz", "groups.txt", "--attributes=people.csv")
    assert status == 0 and output != plain[1] and "new population" in errors


@pytest.mark.parametrize(("flags", "status"), [(["--resume"], 2), ([], 0)])
def test_another_fits_checkpoint_is_left_alone(noah, flags, status):
    shutil.copy(RELEASED / "noah.checkpoint.npz", "m.npz.checkpoint.npz")
    assert noah("fit", "groups.txt", "--model=hypercl", "--out=m.npz", *flags)[0] == status
    assert Path("m.npz.checkpoint.npz").read_bytes() == (RELEASED / "noah.checkpoint.npz").read_bytes()


def test_fit_prints_the_loss_of_what_it_saves(noah):
    output = noah(
        "fit",
        "groups.txt",
        "--attributes=people.csv",
        "--affinity=binary",
        "--learning_rate=3",
        "--steps=7",
        "--out=m.npz",
    )[1]
    model, real = noah_jax.load_model("m.npz"), noah_jax.read("groups.txt", attributes="people.csv")
    saved = jax.jit(noah_jax.loss)(noah_jax.unpack(model)[0], noah_jax.prepare(real, model.parameters["core"]))
    assert float(re.search(r"to ([\d.]+)", output)[1]) == pytest.approx(float(saved), rel=1e-4)
    assert model.loss_history[-1] > 1.01 * saved


def test_no_attributes_give_structure_in_place_of_six_zeros(noah):
    status, output, errors = noah("evaluate", "groups.txt", "groups.txt")
    assert status == 0 and "no attributes" in errors and "diameter" in output and "NHS" not in output


def test_singletons_leave_nothing_to_measure(noah):
    Path("single.txt").write_text("".join(f"p{i % 20}\n" for i in range(40)))
    assert noah("run", "single.txt", "--attributes=people.csv", "--columns=remote", "--model=noah", "--out=o")[0] == 0
    metrics = json.loads(Path("o/metrics.json").read_text())
    assert metrics["mean"]["HE"] == metrics["reference"]["mean"]["HE"] == 0
    assert "of the 5 measures that exist here" in Path("o/report.html").read_text(encoding="utf-8")


def test_letters_that_the_terminal_lacks():
    Path("towns.csv").write_text("id,town\np0,Łódź\np1,Łódź\n", encoding="utf-8")
    Path("two.txt").write_text("p0,p1\n")
    done = launch("-m", "noah_jax", "describe", "two.txt", "--attributes=towns.csv", PYTHONIOENCODING="cp1252")
    assert b"town=\\u0141" in done.stdout


def test_a_truncated_entry_of_the_cache_is_replaced(tmp_path, monkeypatch):
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)
    # Every program is stored, however quickly it compiles.
    code = (
        "import jax; from noah_jax.cli.main import main; update = jax.config.update; "
        "jax.config.update = lambda name, value: update(name, 0 if name.endswith('time_secs') else value); "
        "assert not main(['score', 'noah.npz', 'groups.txt'])"
    )
    first = launch("-c", code, NOAH_CACHE=str(tmp_path))
    entry = max((tmp_path / "compiled").iterdir(), key=lambda path: path.stat().st_size)
    entry.write_bytes(entry.read_bytes()[:100])
    again = launch("-c", code, NOAH_CACHE=str(tmp_path))
    assert (again.stdout, again.stderr) == (first.stdout, b"") and entry.stat().st_size > 100


def test_other_keys_and_double_precision_and_no_cache():
    code = (
        "import warnings; from noah_jax.cli.main import main; "
        "assert not any(main(['sample', name, '--nocache', '--out=x.txt', *flags]) for name, flags in ["
        "('noah.npz', ['--num_edges=200000']), ('noah-plus.npz', []), ('noah-plus.npz', ['--independent'])])"
    )
    cache = {"JAX_COMPILATION_CACHE_DIR": "kept", "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    assert launch("-c", code, JAX_DEFAULT_PRNG_IMPL="rbg", JAX_ENABLE_X64="1", **cache).stderr == b""
    assert not list(Path().glob("kept/*"))


@pytest.mark.parametrize("flags", [[], ["--deterministic"]])
def test_repeatable_gpu_kernels_are_opt_in(noah, monkeypatch, flags):
    jax.devices()
    monkeypatch.setenv("XLA_FLAGS", "")
    assert noah("fit", "groups.txt", "--model=hypercl", "--out=m.npz", *flags)[0] == 0
    assert ("deterministic_ops=true" in os.environ["XLA_FLAGS"]) == bool(flags)


def test_a_cluster_does_not_get_to_choose_the_devices(noah, monkeypatch):
    asked = {}
    monkeypatch.setattr(runtime.jax.distributed, "initialize", lambda *_, **options: asked.update(options))
    monkeypatch.setattr(runtime.jax.config, "update", lambda *_: None)
    noah("fit", "groups.txt", "--model=hypercl", "--out=m.npz", "--coordinator=127.0.0.1:1")
    assert asked["cluster_detection_method"] == "deactivate"


@pytest.mark.skipif(os.name != "posix", reason="needs file modes")
def test_output_is_staged_in_a_folder_as_open_as_its_parent():
    from noah_jax.io.writing.staging import staged

    Path("plain").mkdir()
    with staged(Path("file")) as draft:
        draft.write_text("")
        assert stat.S_IMODE(draft.parent.stat().st_mode) == stat.S_IMODE(Path("plain").stat().st_mode)
