"""Shapes each command's help, and the error for a command line that cannot be parsed."""

import contextlib
import inspect
import re
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import typer
from typer.core import TyperCommand, TyperGroup

from inputs.errors import error_entry
from inputs.files.paths import without_credentials
from valuation.cli import console

F = TypeVar("F", bound=Callable[..., None])


@contextlib.contextmanager
def _reporting_misuse() -> Iterator[None]:
    """Reports a command line that cannot be parsed.

    Typer keeps the class of these errors private, so they are recognised by a method that they have.
    """
    try:
        yield
    except Exception as error:
        misuse: Any = error
        if hasattr(misuse, "format_message"):
            misuse.message = without_credentials(misuse.message)
            console.fail(2, misuse.format_message(), [error_entry("usage", misuse.format_message())])
        raise


class Commands(TyperGroup):
    def make_context(self, *args: Any, **kwargs: Any) -> Any:
        with _reporting_misuse():
            return super().make_context(*args, **kwargs)

    def invoke(self, ctx: Any) -> Any:
        with _reporting_misuse():
            return super().invoke(ctx)


class _Command(TyperCommand):
    def get_help(self, ctx: Any) -> str:
        """Returns the help, without the Python type that Typer puts beside each argument's name."""
        return re.sub(r" <[a-z\[\]]+>", lambda kind: " " * len(kind[0]), super().get_help(ctx))

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        """Writes the example on one line, so that it can be copied."""
        formatter.write(f"\nExample:\n  {self.epilog}\n")


def command(app: typer.Typer, example: str, name: str | None = None) -> Callable[[F], F]:
    """Adds a command. The first paragraph of its docstring is its summary, which is never cut short."""

    def add(function: F) -> F:
        summary = " ".join((inspect.getdoc(function) or "").partition("\n\n")[0].split())
        return app.command(name, cls=_Command, short_help=summary, epilog=example)(function)

    return add
