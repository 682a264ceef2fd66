"""The `microsim` command. Heavy imports happen inside a command, so that --help is quick."""

import gc
import importlib
import io
import os
import pkgutil
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from microsim.cli.shared.app import app
from microsim.cli.shared.options import held
from microsim.errors import CheckFailed, InputError, Stopped
from microsim.invocation import command_line

for _module in pkgutil.iter_modules(__path__):  # Each adds its command to `app`.
    importlib.import_module(f"{__name__}.{_module.name}")


def main(arguments: list[str] | None = None) -> None:
    """Exits with 0 when done, 1 if a check failed, 2 if it cannot go on, 130 if interrupted."""
    if arguments is None:  # So the process is ours alone.
        _start_quickly()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # A Windows pipe cannot hold every name.
    try:
        with _as_a_command(sys.argv[1:] if arguments is None else arguments), held:
            app(arguments, prog_name="microsim")
    except (InputError, CheckFailed, Stopped) as error:
        print(f"Error: {error}", *_notes(error), file=sys.stderr)
        sys.exit(1 if isinstance(error, CheckFailed) else 2)
    except SystemExit as stop:
        if stop.code == 130:
            print("Interrupted.", *_notes(stop), file=sys.stderr)
        raise
    finally:
        if arguments is None:  # Ctrl-C while idle workers shut down would print a traceback.
            signal.signal(signal.SIGINT, signal.SIG_DFL)


def _start_quickly() -> None:
    """Tune the command's own process. A library call never does this to its caller's."""
    # Importing the libraries makes many lasting objects, which need not be collected so often.
    gc.set_threshold(50_000)
    # OpenBLAS's idle threads spin for 2 to the power of this many cycles. Its default is 28.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")


@contextmanager
def _as_a_command(arguments: list[str]) -> Iterator[None]:
    """Set up the process for a command, and put it back afterwards."""
    with ExitStack() as undo:
        undo.callback(command_line.reset, command_line.set(list(arguments)))
        # A kill or a closed terminal tidies up as Ctrl-C does, unless nohup has it ignored.
        for name in ("SIGTERM", "SIGHUP", "SIGBREAK"):
            number = getattr(signal, name, None)
            if number and signal.getsignal(number) != signal.SIG_IGN:
                before = signal.signal(number, signal.default_int_handler)
                undo.callback(signal.signal, number, before)
        # A notebook passes on a backend that this Python may lack. Reports need none.
        if backend := os.environ.pop("MPLBACKEND", None):
            undo.callback(os.environ.update, MPLBACKEND=backend)
        yield


def _notes(error: BaseException | None) -> list[str]:
    """Also those of the errors behind it, as typer turns Ctrl-C into an exit."""
    return [*getattr(error, "__notes__", ()), *_notes(error.__context__)] if error else []
