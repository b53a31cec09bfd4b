"""The docs' examples run, and their tables are those of the saved results."""

import re
import shlex
from pathlib import Path

import pytest
from absl import flags

import noah_jax
from experiments import tables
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


def test_the_python_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for code in re.findall(r"```python\n(.*?)```", PAGES["python.md"], re.DOTALL):
        exec(code, names)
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
