from fvhyst.cli import main

raise SystemExit(main())
