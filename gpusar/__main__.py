"""`python -m gpusar`."""

from gpusar.cli import main

raise SystemExit(main())
