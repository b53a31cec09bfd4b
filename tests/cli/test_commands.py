import json
import os
import re
import shutil
import subprocess

import jax
import numpy as np
import pytest

import noah_jax
from noah_jax import Hypergraph, plots
from noah_jax.io.archive import read_archive, write_archive
from tests.oracles import random_hypergraph

KEY = jax.random.key(0)


@pytest.fixture
def files(tmp_path, example, example_model, monkeypatch):
    monkeypatch.chdir(tmp_path)
    noah_jax.write(example, "data")
    noah_jax.save_model(example_model, "model.npz")
    return tmp_path


def snapshot(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_run_repeats_to_the_byte_and_equals_the_python_calls(noah, files, example, example_model):
    for out in ("one", "two", "two"):
        status, output, errors = noah("run", "--model=noah", "--samples=2", f"--out={out}")
        assert status == 0 and "NHS" in output and "synthetic" in errors
    assert sorted(name for name in os.listdir("one") if name[0] != ".") == [
        "generated",
        "metrics.json",
        "model.npz",
        "report.html",
    ]
    assert snapshot(files / "one") == snapshot(files / "two")
    assert (files / "one/model.npz").read_bytes() == (files / "model.npz").read_bytes()
    generated = noah_jax.generate(KEY, example_model)
    assert noah_jax.read("one/generated").edge_list() == generated.edge_list()
    metrics = json.loads((files / "one/metrics.json").read_text())
    assert metrics["samples"][0] == noah_jax.evaluate(example, generated, mixing=True)
    assert metrics["mean"]["NHS"] < metrics["reference"]["mean"]["NHS"]


@pytest.mark.parametrize("out", ["sample.txt", "sample.json", "sample"])
def test_sample_writes_the_inputs_own_ids(noah, files, example, example_model, out):
    assert noah("sample", "model.npz", "--seed=3", "--num_edges=50", f"--out={out}")[0] == 0
    expected = noah_jax.generate(jax.random.key(3), example_model, 50)
    assert noah_jax.read(out).edge_list() == expected.edge_list()
    measured = json.loads(noah("evaluate", "data", out, "--json", "--structure")[1])
    assert measured == noah_jax.evaluate(example, expected, structure=True, mixing=True)


def test_sample_for_a_new_population_uses_the_fitted_encoding(noah, files):
    (files / "edges.txt").write_text("a,b\nc,d\n" * 20)
    (files / "old.csv").write_text("id,dept,age\na,X,20\nb,X,30\nc,Y,40\nd,Y,50\n")
    (files / "new.csv").write_text("age;id;dept\n45;007;Y\n10;n2;Z\n")
    noah("fit", "edges.txt", "--attributes=old.csv", "--steps=2", "--out=small.npz")
    status, _, errors = noah("sample", "small.npz", "--attributes=new.csv", "--out=new.json")
    assert status == 0 and "'Z'" in errors
    new = noah_jax.read("new.json")
    assert new.attribute_names == ("dept=X", "dept=Y", "age>20", "age>30", "age>40")
    assert (new.node_ids, new.attributes.astype(int).tolist()) == (("007", "n2"), [[0, 1, 1, 1, 1], [0] * 5])


def test_describe_score_and_compare(noah, files, example, example_model):
    described = json.loads(noah("describe", "data", "--json", "--columns=dept=Sales")[1])
    assert (described["num_memberships"], described["attribute_counts"]) == (
        example.num_memberships,
        {"dept=Sales": 30},
    )
    outsider = example.node_ids[example_model.parameters["core"].argmin()]
    (files / "some.txt").write_text(",".join(example.edge_list()[0]) + f"\n{outsider}\n")
    rows = [line.split("\t") for line in noah("score", "model.npz", "some.txt")[1].splitlines()[1:]]
    assert rows[0] == ["impossible", "2", "1", outsider, "inf"] and float(rows[1][0]) < 0
    table = noah("compare", "data", "--models=hypercl,noah", "--steps=60", "--samples=2")[1].splitlines()
    assert [line.split()[0] for line in table[:3]] == ["model", "noah", "hypercl"] and "±" in table[1]


BAD_FILES = {
    "missing": ({}, r"hyperedge\.txt"),
    "id out of range": (
        {"hyperedge.txt": "0,1\n\n1,2\n", "attribute.txt": "0\n1\n"},
        r"hyperedge\.txt, line 3: .*out of range",
    ),
    "ragged": ({"hyperedge.txt": "0,1\n", "attribute.txt": "0,1\n1\n1,1\n"}, r"attribute\.txt, line 2"),
    "not a number": (
        {"hyperedge.txt": "0,1\n", "attribute.txt": "0,1\n1,x\n"},
        r"attribute\.txt, line 2: 'x'",
    ),
    "empty": ({"hyperedge.txt": "", "attribute.txt": "0\n"}, r"hyperedge\.txt: is empty"),
    "empty attributes": ({"hyperedge.txt": "0\n", "attribute.txt": ""}, r"attribute\.txt: is empty"),
}


def assert_refused(noah, files, words, pattern):
    before = snapshot(files)
    status, output, errors = noah(*words)
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert re.search(pattern, errors), errors
    assert snapshot(files) == before


@pytest.mark.parametrize("fault", BAD_FILES)
def test_bad_data_gets_one_line_and_leaves_earlier_output(noah, files, fault):
    (files / "bad").mkdir()
    for name, text in BAD_FILES[fault][0].items():
        (files / "bad" / name).write_text(text)
    assert_refused(noah, files, ("fit", "bad", "--out=model.npz"), BAD_FILES[fault][1])


@pytest.mark.parametrize(
    ("command", "pattern"),
    [
        ("describe nowhere.csv", r"nowhere\.csv: cannot be read"),
        ("fit data", "--out"),
        ("fit data --out=data/hyperedge.txt", "is an input"),
        ("fit data --out=data/attribute.txt", "is an input"),
        ("fit data --out=data", "not a file"),
        ("fit data --out=m.npz --model=gpt", "choose from noah"),
        ("fit data --out=m.npz --stepz=3", "stepz"),
        ("sample model.npz --out=x.txt --num_edges=0", "num_edges"),
        ("sample model.npz --out=model.npz", "model.npz"),
        ("sample model.npz --out=model.npz/x.txt", "cannot be written"),
        ("evaluate data", "DATA GENERATED"),
        ("frobnicate", "no command"),
    ],
)
def test_bad_commands(noah, files, command, pattern):
    assert_refused(noah, files, command.split(), pattern)


def test_sample_does_not_overwrite_a_dataset(noah, files):
    (files / "data/names.json").unlink()
    assert_refused(noah, files, ("sample", "model.npz", "--out=data"), "is not known to be ours")


@pytest.mark.parametrize("damage", ["cut", "flipped", "text", "pickle", "shape", "nan", "lost", "newer"])
def test_a_damaged_model_file(noah, files, damage):
    path, (header, arrays) = files / "model.npz", read_archive(files / "model.npz", "model file")
    whole, name = path.read_bytes(), "parameters/core_logits"
    changes = {
        "shape": {name: arrays[name][1:]},
        "nan": {name: arrays[name] * np.nan},
        "newer": {"format_version": np.array(99)},
    }
    if damage == "pickle":
        np.savez(path, header=np.array([{}], object))
    elif damage in ("cut", "flipped", "text"):
        path.write_bytes({"cut": whole[:-200], "flipped": whole[:400] + b"!" + whole[401:], "text": b"hello"}[damage])
    else:
        write_archive(
            path,
            header,
            {**arrays, **changes[damage]} if damage != "lost" else {"format_version": np.array(1)},
        )
    (files / "x.txt").write_text("earlier")
    assert_refused(
        noah,
        files,
        ("sample", path, "--out=x.txt"),
        "upgrade" if damage == "newer" else r"model\.npz: is damaged",
    )


@pytest.mark.parametrize("model", ["noah", "noah-plus"])
def test_report_shows_names_as_text_in_a_browser(noah, files, model):
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not browser:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    plain, names = (
        random_hypergraph(np.random.default_rng(0), 30, 60, 3),
        ["<script>alert(1)</script>", "$x^$", "部门"],
    )
    noah_jax.write(Hypergraph.from_edges(plain.edge_list(), plain.attributes, attribute_names=names), "<b>odd.json")
    assert noah("run", "<b>odd.json", f"--model={model}", "--samples=1", "--out=odd")[::2] == (
        0,
        "",
    )
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
    flags += " --disable-component-update --enable-logging=stderr --dump-dom"
    flags += " --no-sandbox" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""
    command = [
        browser,
        *flags.split(),
        f"--user-data-dir={files / 'profile'}",
        (files / "odd/report.html").as_uri(),
    ]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    assert "CONSOLE" not in shown.stderr
    assert not re.search(r"<script|<b>|https?:", shown.stdout)
    for name in ("&lt;script&gt;alert(1)&lt;/script&gt;", "$x^$", "部门"):
        assert shown.stdout.count(f">{name}</text>") == 2


def test_plots_draw_the_data(example, example_model):
    np.testing.assert_array_equal(
        plots.plot_loss(example_model).axes[0].lines[0].get_ydata(), example_model.loss_history
    )
    sizes, share = plots.plot_structure(example, example).axes[1].lines[0].get_data()
    np.testing.assert_allclose(share, [np.mean(example.sizes >= size) for size in sizes])
    assert [label.get_text() for label in plots.plot_effects(example_model, [4]).axes[0].get_yticklabels()] == [
        "remote"
    ]
    assert len(plots.plot_attributes(example, example, [0, 1]).axes) == 8
