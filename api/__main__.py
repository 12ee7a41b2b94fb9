import sys

from cellgraph.cli.main import main

sys.exit(main())
