"""``python -m service`` is the ``histream`` command."""

import sys

from service.cli.main import main

sys.exit(main())
