"""`python -m macroprc` is the `macroprc` command."""

from macroprc.cli.commands import command

command()
