"""The ``pyjabba`` command: its messages, signals and exit status."""

import contextlib
import gc
import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from types import FrameType

import click

from pyjabba import __version__
from pyjabba.app.cli.commands import subcommands
from pyjabba.base import InputError, JabbaWarning, SamplerError

BAD_INPUT, FAILED, BY_SIGNAL = 2, 1, 128


class _Commands(click.Group):
    """Runs a subcommand, and turns its errors and warnings into plain messages."""

    def __call__(self, *args: object, **kwargs: object) -> object:
        """The command as a program, which has its process to itself."""
        gc.set_threshold(100_000)  # at the usual rate, figures set off hundreds of collections
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # they would spin beside the chains
        return super().__call__(*args, **kwargs)

    def invoke(self, ctx: click.Context) -> object:
        if isinstance(sys.stdout, io.TextIOWrapper):  # its code page may lack a user's letters
            sys.stdout.reconfigure(errors="backslashreplace")
        try:
            with _signals_as_interrupts(), warnings.catch_warnings():
                warnings.simplefilter("default", JabbaWarning)
                warnings.showwarning = _show_warning
                return super().invoke(ctx)
        except (InputError, SamplerError) as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(BAD_INPUT if isinstance(error, InputError) else FAILED)
        except BrokenPipeError:  # as from `| head`, which click ends quietly
            raise
        except OSError as error:  # such as a full disk under a library's temporary file
            click.echo(f"Error: {error}", err=True)
            ctx.exit(FAILED)
        except KeyboardInterrupt as stop:
            click.echo("\nInterrupted.", err=True)
            ctx.exit(BY_SIGNAL + (stop.args[0] if isinstance(stop, _Stopped) else signal.SIGINT))


class _Stopped(KeyboardInterrupt):
    """A signal other than Ctrl-C asked the command to stop. Its number is the argument."""


@contextlib.contextmanager
def _signals_as_interrupts() -> Iterator[None]:
    """Treat ``kill``, Ctrl-Break and a closed terminal like Ctrl-C, which lets pyjabba tidy up."""

    def stop(number: int, frame: FrameType | None) -> None:
        raise _Stopped(number)

    names = ("SIGTERM", "SIGHUP", "SIGBREAK")
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    heeded = [x for x in numbers if signal.getsignal(x) == signal.SIG_DFL]  # nohup ignores one
    if threading.current_thread() is not threading.main_thread():
        heeded = []
    for number in heeded:
        signal.signal(number, stop)
    try:
        yield
    finally:
        for number in heeded:
            signal.signal(number, signal.SIG_DFL)


def _show_warning(message: Warning | str, *args: object, **kwargs: object) -> None:
    click.echo(f"Warning: {message}", err=True)


@click.group(
    cls=_Commands,
    commands=subcommands.commands,
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="pyjabba")
def main() -> None:
    """Fit JABBA's Bayesian surplus production models to catch and abundance data."""
