"""`python -m dse` is the `dse` command."""

from dse.launch.cli import main

raise SystemExit(main())
