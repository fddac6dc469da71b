"""The ``pyjabba`` command.

Each module in ``commands`` defines one subcommand, as ``command``. Those modules import the
numerical libraries inside their functions, which keeps ``--help`` instant.
"""

import importlib
import io
import pkgutil
import sys
import warnings
from typing import Any

import click

from pyjabba import __version__
from pyjabba.cli import commands
from pyjabba.errors import InputError, JabbaWarning, SamplerError

BAD_INPUT, FAILED, INTERRUPTED = 2, 1, 130


class _Commands(click.Group):
    """Finds the subcommands, and turns their errors and warnings into plain messages."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(module.name for module in pkgutil.iter_modules(commands.__path__))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        return importlib.import_module(f"{commands.__name__}.{cmd_name}").command

    def invoke(self, ctx: click.Context) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper):  # its code page may lack a user's letters
            sys.stdout.reconfigure(errors="backslashreplace")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("default", JabbaWarning)
                warnings.showwarning = _show_warning
                return super().invoke(ctx)
        except (InputError, SamplerError) as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(BAD_INPUT if isinstance(error, InputError) else FAILED)
        except KeyboardInterrupt:
            click.echo("\nInterrupted.", err=True)
            ctx.exit(INTERRUPTED)


def _show_warning(message: Warning | str, *args: Any, **kwargs: Any) -> None:
    click.echo(f"Warning: {message}", err=True)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="pyjabba")
def main() -> None:
    """Fit JABBA's Bayesian surplus production models to catch and abundance data."""
