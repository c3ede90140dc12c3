import sys

from hh4b_coffea.cli import main

sys.exit(main())
