"""`python -m macroprc` is the `macroprc` command."""

from macroprc.cli import command

command()
