"""The paper's figures: degrees, sizes and singular values on each dataset, and the case study."""

from collections.abc import Sequence

import jax
from absl import app, flags

import noah_jax
from experiments import common
from noah_jax import plots
from noah_jax.models.names import REFERENCE
from noah_jax.models.table import find_generator

_CASE_STUDY = flags.DEFINE_string("case_study", "reviews_bluesmusic", "The dataset whose first attribute is shown.")
_RECIPE = flags.DEFINE_string("recipe", "released", "NoAH's recipe; the paper's figures come from this one.")
_STEPS = flags.DEFINE_integer("steps", 500, "Most steps per fit.")


def main(_: Sequence[str]) -> None:
    fit_key, sample_key = jax.random.split(jax.random.key(common.SEED.value))
    settings = {"recipe": _RECIPE.value, "steps": _STEPS.value}
    for name, real in common.present_datasets():
        path = common.cell_path(f"{name}-model", settings, ".npz")
        if not path.exists():
            noah_jax.save_model(noah_jax.fit(fit_key, real, recipe=_RECIPE.value, steps=_STEPS.value), path)
        models = [noah_jax.load_model(path), noah_jax.fit(fit_key, real, REFERENCE)]
        samples = {find_generator(model.name).label: noah_jax.generate(sample_key, model) for model in models}
        common.save_figure(plots.plot_structure(real, samples), f"structure_{name}.png")
        if name == _CASE_STUDY.value:
            common.save_figure(plots.plot_attributes(real, samples, [0]), "case_study.png")
            common.save_figure(plots.plot_effects(models[0]), "case_study_affinities.png")


if __name__ == "__main__":
    app.run(main)
