"""`python -m gpusar`."""

from gpusar.cli import program

raise SystemExit(program())
