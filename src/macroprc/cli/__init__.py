"""The `macroprc` command."""

from macroprc.cli.commands import command, main

__all__ = ["command", "main"]
