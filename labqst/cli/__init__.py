"""The command line. Its modules import only click at the top, so that `--help` is instant."""

from labqst.cli.entry import main

__all__ = ["main"]
