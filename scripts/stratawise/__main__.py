"""`python -m stratawise` is the stratawise command."""

from stratawise.cli.main import main

raise SystemExit(main())
