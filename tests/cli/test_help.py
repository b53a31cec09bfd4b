"""The help is short, complete on request, true, and quick."""

import re
import shlex
import subprocess
import sys

import pytest

from noah_jax.affinities.choice import BUILT_IN
from noah_jax.affinities.forms import OFFSET
from noah_jax.affinities.names import BINARY, NAMES, NATIVE
from noah_jax.cli.help import COMMANDS, flags_of, parse
from noah_jax.models.names import BASELINES, MODELS
from noah_jax.models.table import GENERATORS, SETTINGS


def flags_in(page):
    return re.findall(r"^  --(\w+)", page, re.MULTILINE)


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_shows_few_flags_and_two_examples_that_it_accepts(noah, name):
    assert f"\n  {name} " in noah("--help")[1]
    status, page, _ = noah(name, "--help")
    assert status == 0 and page.startswith(f"usage: noah {name} ")
    assert 1 <= len(flags_in(page)) <= 25
    examples = re.findall(rf"^  noah {name} (.*)", page, re.MULTILINE)
    assert len(examples) == 2
    for example in examples:
        parse(name, shlex.split(example))


@pytest.mark.parametrize("name", COMMANDS)
def test_the_full_help_shows_every_flag_once(noah, name):
    expected = set(flags_of(name, with_settings=False)) | set(SETTINGS if COMMANDS[name].fits else ())
    assert sorted(flags_in(noah(name, "--helpfull")[1])) == sorted(expected)


@pytest.mark.parametrize("model", GENERATORS)
def test_a_models_help_has_its_settings_and_no_others(noah, model):
    page = noah("fit", f"--model={model}", "--help")[1]
    assert set(flags_in(page)) & set(SETTINGS) == set(GENERATORS[model].settings)
    assert noah("fit", "--help", "--model", model)[1] == page


def test_help_on_an_unknown_model_is_refused(noah):
    status, _, error = noah("run", "--model=nope", "--help")
    assert status == 2 and "choose from" in error


def test_the_names_in_the_help_are_those_that_exist():
    assert (*MODELS, *BASELINES) == tuple(GENERATORS)
    forms = set(BUILT_IN) - {OFFSET.name}  # which only steering adds
    assert set(NAMES) == {BINARY, NATIVE, *forms}


def test_the_help_does_not_load_jax():
    code = (
        "import sys; from noah_jax.cli.main import main; from noah_jax.cli.help import COMMANDS; "
        "assert not any([main(['--help']), main(['--version']), *(main([name, '--help']) for name in COMMANDS)]); "
        "assert 'jax' not in sys.modules"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
