"""Each launcher in miniature, on the built-in example."""

import csv
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from noah_jax.models.table import GENERATORS
from tests.timelines.conftest import write_school

pytestmark = pytest.mark.slow


@pytest.fixture
def launch(tmp_path, quick_environment):
    def run(name, *flags):
        command = [
            sys.executable,
            "-m",
            f"experiments.{name}",
            f"--out={tmp_path}",
            "--datasets=example,nowhere",
            *flags,
        ]
        environment = quick_environment | {
            "JAX_COMPILATION_CACHE_DIR": os.environ["NOAH_CACHE"] + "/launchers",
            "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0.2",
        }
        done = subprocess.run(command, cwd=Path(__file__).parents[1], env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stderr

    return run


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_the_quick_comparison_runs_every_generator_and_keeps_its_cells(launch, tmp_path):
    assert "nowhere is absent" in launch("comparison", "--quick")
    rows = rows_of(tmp_path / "comparison.csv")
    assert {generator.label for generator in GENERATORS.values()} <= {row["model"] for row in rows}
    assert np.isfinite([[float(row[name]) for name in ("T2", "NHS", "diameter")] for row in rows]).all()
    next((tmp_path / "cells").glob("example-HyperCL-*")).unlink()
    assert launch("comparison", "--quick").count("computing") == 1
    assert rows_of(tmp_path / "comparison.csv")[0] == rows[0]


@pytest.mark.parametrize(
    ("command", "outputs"),
    [
        (
            "figures --case_study=example --steps=5",
            ["case_study.png", "case_study_affinities.png", "structure_example.png"],
        ),
        ("scalability --dataset=example --doublings=1 --steps=2", ["scalability.csv", "scalability.png"]),
        ("theorem --deltas=1 --nodes=2000 --edges=30000 --attributes=6", ["theorem.csv", "theorem.png"]),
        ("typed --parts=mixing --mixed=example --models=noah", ["typed_mixing.csv"]),
        ("evidence --parts=coverage,null --simulations=1", ["evidence_coverage.csv", "evidence_null.csv"]),
        ("evidence --parts=families --with_families=example --splits=1", ["evidence_families.csv"]),
        ("steering --scaled=example --steered=nowhere:x --parts=tenfold --samples=3", ["steering_tenfold.csv"]),
        (
            "propagation --dataset=example --column=dept --model=noah --shares=0.5",
            ["propagation.csv", "propagation.png"],
        ),
        (
            "privacy --parts=distances,audit --epsilons=none --samples=2 --runs=12",
            ["privacy_audit.csv", "privacy_distances.csv"],
        ),
        ("ablation --only=full --steps=3 --samples=1", ["ablation.csv"]),
        (
            "benchmark --parts=step,generation,convergence --generated=example --shrink=100",
            ["benchmark_convergence.csv", "benchmark_generation.csv", "benchmark_step.csv", "convergence.png"],
        ),
    ],
    ids=lambda value: value.split()[0] if isinstance(value, str) else "",
)
def test_launchers_write_their_tables_and_figures(launch, tmp_path, command, outputs):
    launch(*command.split())
    assert sorted(path.name for path in tmp_path.iterdir() if path.is_file()) == outputs
    assert all(rows_of(path) for path in tmp_path.glob("*.csv"))


def test_the_timed_launcher_sets_a_model_beside_two_shuffles(launch, tmp_path):
    write_school(tmp_path / "school")
    launch("timed", f"--data_dir={tmp_path}", "--timed=school", "--parts=fidelity,calendar", "--samples=2", "--runs=20")
    theirs, *ours, repeated = (float(row["returning"]) for row in rows_of(tmp_path / "timed_calendar.csv"))
    assert ours == pytest.approx([theirs] * 2, abs=0.05) and repeated == 1
    real, model, *shuffles = rows_of(tmp_path / "timed_fidelity.csv")
    assert [float(real[f"reach_{index}"]) for index in range(3)] == pytest.approx([0.05, 0.3, 0.8], rel=0.2)
    assert all(float(model["durations"]) < float(row["durations"]) for row in shuffles)


def test_the_completion_launcher_sets_the_answers_beside_two_walks(launch, tmp_path):
    launch("completion", "--completed=example", "--parts=accuracy,calibration", "--splits=1", "--queries=400")
    (row,) = rows_of(tmp_path / "completion_accuracy.csv")
    assert float(row["ratio"]) > 0.85 and float(row["own_estimate"]) == pytest.approx(float(row["mrr"]), rel=0.3)
    bins = rows_of(tmp_path / "completion_calibration.csv")
    assert np.mean([float(own["right"]) / float(own["probability"]) for own in bins]) == pytest.approx(1, abs=0.35)


def test_the_models_hold_on_this_device(launch, tmp_path):
    launch("accelerator", "--parts=laws,times", "--nodes=160")
    assert [row["result"] for row in rows_of(tmp_path / "accelerator_laws.csv")] == ["holds"] * 10
    assert float(rows_of(tmp_path / "accelerator_times.csv")[0]["dense_step_ms"]) > 0


def test_a_wrong_figure_or_law_fails_the_trial_of_a_device(tmp_path):
    code = """
from absl import app
from experiments import accelerator as trial

def laws():
    yield trial._error_row("rounded", [1.0, 2.001], [1.0, 2.0])
    yield trial._frequency_row("biased", {"a": 5500, "b": 4500}, {"a": 0.5, "b": 0.5})
    yield trial._frequency_row("impossible", {"a": 5000, "b": 5000, "c": 1}, {"a": 0.5, "b": 0.5})

trial.laws = laws
app.run(trial.main)
"""
    command = [sys.executable, "-c", code, "--parts=laws", f"--out={tmp_path}"]
    assert subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True).returncode == 1
    assert [row["result"] for row in rows_of(tmp_path / "accelerator_laws.csv")] == ["FAILS"] * 3
