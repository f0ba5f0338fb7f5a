from tvhte.cli import main

raise SystemExit(main())
