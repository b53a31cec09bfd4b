"""The settings of NoAH's fit. NoAH-CF has no core to choose, and so lacks the last two."""

from noah_jax.models.settings import (
    AFFINITY,
    BATCH_SIZE,
    LEARNING_RATE,
    PATIENCE,
    PENALTY,
    STEPS,
    W_DEGREE,
    W_SIZE,
    Setting,
    grid,
)

SETTINGS = {
    "affinity": AFFINITY,
    "latent_size": Setting(int, 8, "How many latent attributes --affinity=latent learns.", 1, 128),
    "recipe": Setting(str, "paper", "Which likelihood and start to use: paper, released or footnote."),
    "optimizer": Setting(
        str, None, "converging, or paper for 500 steps of plain Adam. Default: converging; paper if --recipe=released."
    ),
    "steps": STEPS,
    "patience": PATIENCE.at(30),
    "learning_rate": LEARNING_RATE,
    "penalty": PENALTY.at(None),
    "w_degree": W_DEGREE,
    "w_size": W_SIZE,
    "batch_size": BATCH_SIZE,
    "tune": Setting(bool, False, "Fit the paper's 3x3 grid of penalty weights, and keep the best average rank."),
}
CORE_SETTINGS = {
    "rounds": Setting(int, 30, "How many hitting sets make up the core.", 1, 10**4),
    "core": Setting(str, "hitting", "How to choose the core: hitting, or degree for as many nodes of highest degree."),
}
WEIGHT_GRID = grid(w_degree=(0.0, 0.01, 0.1), w_size=(0.0, 1.0, 2.0))
