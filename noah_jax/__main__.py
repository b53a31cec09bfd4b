"""``python -m noah_jax`` is the ``noah`` command."""

import sys

from noah_jax.cli.main import as_program

sys.exit(as_program())
