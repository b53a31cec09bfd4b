"""``python -m noah_jax`` is the ``noah`` command."""

import sys

from noah_jax.cli.main import main

sys.exit(main())
