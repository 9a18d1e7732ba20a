import sys

from mmimo.cli import main

sys.exit(main())
