"""The docs' examples run, and their tables are those of the saved results."""

import inspect
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from absl import flags

import noah_jax
from experiments import tables
from noah_jax import plots
from noah_jax.models.table import SETTINGS

ROOT = Path(__file__).resolve().parents[1]
PAGES = {
    path.name: path.read_text(encoding="utf-8") for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))
}


def test_the_tutorials_commands_run(noah, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in re.findall(r"`(\w+\.csv)`:\n\n```csv\n(.*?)```", PAGES["tutorial.md"], re.DOTALL):
        Path(name).write_text(text, encoding="utf-8")
    commands = re.findall(r"^noah (.*)", PAGES["tutorial.md"], re.MULTILINE)
    assert len(commands) >= 5
    for command in commands:
        assert noah(*shlex.split(command))[0] == 0, command
    assert "dept=Sales" in Path("out/report.html").read_text(encoding="utf-8")
    assert noah_jax.read("synthetic.txt").num_edges == 100


@pytest.fixture
def run_page(tmp_path, monkeypatch):
    def run(page):
        monkeypatch.chdir(tmp_path)
        names = {}
        for code in re.findall(r"```python\n(.*?)```", PAGES[page], re.DOTALL):
            exec(code, names)
        return names

    return run


def test_the_encoder_finds_the_team_that_no_feature_shows(run_page):
    names = run_page("encoders.md")
    assert abs(names["agreement"] - 0.5) > 0.45
    assert max(abs(np.corrcoef(feature, names["team"])[0, 1]) for feature in names["features"].T) < 0.25
    assert abs(names["slopes"]).max() > 0


def test_the_other_pages_examples_run(run_page):
    assert run_page("affinities.md")["model"].terms[0].affinity.name == "near"
    assert run_page("benchmarking.md")["x"].shape == (1200, 2)


def test_every_public_function_has_arguments_a_result_and_an_example():
    modules = (noah_jax, noah_jax.noah_plus, noah_jax.convert, plots)
    functions = filter(inspect.isfunction, (getattr(module, name) for module in modules for name in module.__all__))
    for function in functions:
        parts = ["Returns:", ">>>", *(f"{name}:" for name in inspect.signature(function).parameters)]
        assert [part for part in parts if part not in function.__doc__] == [], function.__name__


def test_the_python_examples_run(run_page):
    names = run_page("python.md")
    # The joint example lowers its loss, and moves the caller's own parameters.
    assert names["losses"][-1] < names["losses"][0]
    assert abs(names["trained"]["slope"]).max() > 0.1
    assert names["pairs"].num_edges == 1000


@pytest.mark.parametrize("page", PAGES)
def test_tables_are_current(page, shared):
    flags.FLAGS(["tables", f"--published={shared / 'published'}"])
    assert tables.with_current_tables(PAGES[page]) == PAGES[page]


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    folder = ROOT if page == "README.md" else ROOT / "docs"
    assert [link for link in re.findall(r"\]\(([^)#:]+)[)#]", PAGES[page]) if not (folder / link).exists()] == []


def test_every_export_and_setting_is_documented():
    everything = "".join(PAGES.values())
    exports = [*noah_jax.__all__, *noah_jax.noah_plus.__all__, *noah_jax.convert.__all__]
    assert [name for name in exports if not re.search(rf"[`.]{name}\b", PAGES["python.md"])] == []
    assert [name for name in SETTINGS if f"--{name}" not in everything and f"--no{name}" not in everything] == []
