"""The manual's examples print what it shows, and its tables are those of the saved results."""

import contextlib
import inspect
import re
import shutil
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from absl import flags

import noah_jax
from experiments import tables
from experiments.manual import with_current_output
from noah_jax import plots
from noah_jax.models.table import SETTINGS

ROOT = Path(__file__).resolve().parents[1]
PAGES = {
    path.relative_to(ROOT).as_posix(): path.read_text(encoding="utf-8")
    for path in (ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md")))
}
TUTORIAL, JAX_GUIDE, AFFINITY_GUIDE = "docs/tutorial.md", "docs/guides/jax.md", "docs/guides/own-affinity.md"
WITH_EXAMPLES = [page for page, text in PAGES.items() if re.search("```(console|python)", text)]
# A printed hypergraph and any shapes after it, which are the same on every processor.
COUNTS = re.compile(r"^Hypergraph\(.*\)", re.MULTILINE)


def check_output(page):
    """Runs a page in the current folder. Figures, and the rows that they pick or order, depend on the processor."""
    names = {}
    printed = with_current_output(PAGES[page], names)
    shown_words, printed_words = (set(re.findall(r"\b[A-Za-z]{3,}\b", text)) for text in (PAGES[page], printed))
    assert printed_words == shown_words
    assert COUNTS.findall(printed) == COUNTS.findall(PAGES[page])
    assert printed.count("noah: error") == PAGES[page].count("noah: error")
    return names


@pytest.fixture(scope="module")
def tutorial_folder(tmp_path_factory):
    with contextlib.chdir(folder := tmp_path_factory.mktemp("tutorial")):
        check_output(TUTORIAL)
    return folder


@pytest.fixture
def run_page(tutorial_folder, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(tutorial_folder, tmp_path / "reader"))
    return check_output


def test_the_tutorial_leaves_a_report_and_samples(tutorial_folder):
    assert "dept=Sales" in (tutorial_folder / "out/report.html").read_text(encoding="utf-8")
    assert noah_jax.read(tutorial_folder / "synthetic.txt").num_edges == 100
    assert noah_jax.read(tutorial_folder / "town").num_nodes == 1200


@pytest.mark.slow
def test_the_jax_guide_trains_the_callers_parameters_and_finds_the_hidden_team(run_page):
    names = run_page(JAX_GUIDE)
    assert names["losses"][-1] < names["losses"][0]
    assert abs(names["trained"]["slope"]).max() > 0.1
    assert abs(names["agreement"] - 0.5) > 0.45
    assert max(abs(np.corrcoef(feature, names["team"])[0, 1]) for feature in names["inputs"].T) < 0.25
    assert abs(names["slopes"]).max() > 0


def test_the_affinity_guide_reads_back_the_planted_width(run_page):
    names = run_page(AFFINITY_GUIDE)
    assert names["model"].terms[0].affinity.name == "near"
    assert jnp.exp(names["params"].core_terms[0]["log_width"][0]) == pytest.approx(5, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("page", sorted(set(WITH_EXAMPLES) - {TUTORIAL, JAX_GUIDE, AFFINITY_GUIDE}))
def test_the_other_pages_print_what_they_show(run_page, page):
    run_page(page)


def test_every_public_function_has_arguments_a_result_and_an_example():
    modules = (noah_jax, noah_jax.noah_plus, noah_jax.convert, plots)
    functions = filter(inspect.isfunction, (getattr(module, name) for module in modules for name in module.__all__))
    for function in functions:
        parts = ["Returns:", ">>>", *(f"{name}:" for name in inspect.signature(function).parameters)]
        assert [part for part in parts if part not in function.__doc__] == [], function.__name__


@pytest.mark.parametrize("page", PAGES)
def test_tables_are_current(page, shared):
    flags.FLAGS(["tables", f"--published={shared / 'published'}"])
    assert tables.with_current_tables(PAGES[page]) == PAGES[page]


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, heading in re.findall(r"\]\(([^)#:]*)(?:#([^)]+))?\)", PAGES[page]):
        path = (ROOT / page).parent / target if target else ROOT / page
        assert path.exists(), target
        if heading:
            titles = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles], target


def test_every_export_and_setting_is_documented():
    everything = "".join(PAGES.values())
    exports = [*noah_jax.__all__, *noah_jax.noah_plus.__all__, *noah_jax.convert.__all__]
    assert [name for name in exports if not re.search(rf"[`.]{name}\b", PAGES["docs/python.md"])] == []
    assert [name for name in SETTINGS if f"--{name}" not in everything and f"--no{name}" not in everything] == []
