"""`python -m causaldsl`."""

import sys

from causaldsl._cli.main import main

sys.exit(main())
