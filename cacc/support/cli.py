"""What all commands share: arguments, quiet libraries, and errors without tracebacks."""

import atexit
import gc
import logging
import os
import re
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import version

from cacc.support.console import spell_missing_signs
from cacc.support.errors import UserError

Say = Callable[[str], None]
"""Where the lines for a user go: `print`, or `silent`."""

# Windows sends the last for Ctrl-Break, and when a console is closed.
STOP_SIGNALS = [one for one in signal.Signals if one.name in ("SIGINT", "SIGTERM", "SIGBREAK")]

_SETTING = re.compile(r"[A-Za-z_][\w.-]*=")


def run_command(command: Callable[[list[str]], None], usage: str, argv: Sequence[str]) -> int:
    """Run a command and return its exit status."""
    spell_missing_signs()
    try:
        if "-h" in argv or "--help" in argv:
            print(usage.strip())
        elif "--version" in argv:
            print("cacc", version("cacc"))
        else:
            quiet_libraries()
            with rare_collections():
                command(list(argv))
    except BrokenPipeError:  # as into `head`; Python would fail again as it flushes at the end
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except UserError as error:
        print(error, file=sys.stderr)
        return error.exit_status
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        print(f"{place}{error.strerror or error}. Check the path and the disk.", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
    return 0


def split_arguments(argv: Sequence[str]) -> tuple[list[str], list[str]]:
    """Part the names (presets, files, runs) from the `key=value` settings."""
    # W&B's agent writes --key=value unless it is told otherwise.
    argv = [one[2:] if one.startswith("--") and _SETTING.match(one, 2) else one for one in argv]
    for argument in argv:
        if argument.startswith("-"):
            raise UserError(f"Unknown option {argument}. Write settings as key=value; see --help.")
    settings = [argument for argument in argv if _SETTING.match(argument)]
    return [argument for argument in argv if argument not in settings], settings


def interrupt_on_signals() -> None:
    """Let a scheduler's SIGTERM stop a command as Ctrl-C does."""
    if threading.current_thread() is threading.main_thread():
        for number in STOP_SIGNALS:
            signal.signal(number, signal.default_int_handler)


def quiet_libraries() -> None:
    """For the rest of the process, keep libraries' tips off the terminal."""
    os.environ.setdefault("WANDB_SILENT", "true")
    _hush()


@contextmanager
def quietly() -> Iterator[None]:
    """The same for a while, since a caller's own warnings and logs are not ours to switch off."""
    level = logging.root.manager.disable
    with warnings.catch_warnings():
        _hush()
        try:
            yield
        finally:
            logging.disable(level)


@contextmanager
def environment(**variables: str | None) -> Iterator[None]:
    """Set environment variables for a while. None removes one."""

    def put(values: dict[str, str | None]) -> None:
        for name, value in values.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value

    before = {name: os.environ.get(name) for name in variables}
    put(variables)
    try:
        yield
    finally:
        put(before)


@contextmanager
def rare_collections() -> Iterator[None]:
    """Torch and Lightning are a million objects, which Python's collector would keep going over."""
    before = gc.get_threshold()
    gc.set_threshold(100_000, 50, before[2])
    atexit.unregister(gc.freeze)
    atexit.register(gc.freeze)  # and again several times as the process ends
    try:
        yield
    finally:
        gc.freeze()  # this pair makes every object old, or the next collection would visit them all
        gc.unfreeze()
        gc.set_threshold(*before)


def _hush() -> None:
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    if not sys.warnoptions:
        warnings.simplefilter("ignore")
        logging.disable(logging.WARNING)


def silent(text: str) -> None:
    """Stands in for `print` where nothing is to be said."""
