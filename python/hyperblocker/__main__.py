"""`python -m hyperblocker` is the command, for where its script is not on the path."""

import sys

from _hyperblocker_command import main

sys.exit(main())
