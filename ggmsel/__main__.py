"""``python -m ggmsel``."""

import sys

from ggmsel.cli import main

sys.exit(main())
