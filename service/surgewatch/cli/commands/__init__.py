"""One module a command, named after it, with a function or a `typer.Typer` called `command`."""
