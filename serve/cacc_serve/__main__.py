"""Run controller files as a service, or look at one."""

import argparse
import io
import json
import logging
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NoReturn

from cacc_serve import describe
from cacc_serve.contract import ContractError
from cacc_serve.controller import Controller
from cacc_serve.service import StartError, serve

_USAGE = """%(prog)s FILE.onnx | RUN ... [options]
       %(prog)s inspect FILE.onnx
       %(prog)s bench FILE.onnx [--calls N]"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{message}. See --help.\n")


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a console's code page may lack a unit's sign
        sys.stdout.reconfigure(errors="replace")
    arguments = list(sys.argv[1:] if argv is None else argv)
    command = arguments.pop(0) if arguments[:1] in (["inspect"], ["bench"]) else "serve"
    options = _parser(command).parse_intermixed_args(arguments)
    try:
        if command == "serve":
            logging.basicConfig(level=logging.INFO, format="%(message)s")
            serve(
                options.files, options.host, options.port, options.udp_port, _key(options.key_file)
            )
        elif command == "inspect":
            print(*describe.inspect(Controller(options.file)), sep="\n")
        else:
            print(*describe.bench(Controller(options.file), options.calls), sep="\n")
    except (ContractError, StartError) as error:
        print(error, file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return 0


def _parser(command: str) -> argparse.ArgumentParser:
    parser = _Parser(prog="cacc-serve", usage=_USAGE, description=__doc__, allow_abbrev=False)
    add = parser.add_argument
    if command == "serve":
        port = _whole_number(0, 65535)
        add("files", nargs="+", type=Path, metavar="FILE.onnx", help="or a run folder")
        add("--host", default="127.0.0.1", help="any but loopback needs a key (127.0.0.1)")
        add("--port", type=port, default=8000, help="for HTTP (8000)")
        add("--udp-port", type=port, help="also answer over UDP")
        add("--key-file", type=Path, help="holds the shared key; or set CACC_KEY")
    else:
        add("file", type=Path, metavar="FILE.onnx")
    if command == "bench":
        add("--calls", type=_whole_number(1, 10_000_000), default=20_000, help="to time (20000)")
    return parser


def _whole_number(low: int, high: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (text.isdecimal() and low <= int(text) <= high):
            raise argparse.ArgumentTypeError(f"give a whole number from {low} to {high}")
        return int(text)

    return parse


def _key(file: Path | None) -> str | None:
    # Never an argument, which every user of the machine could read.
    if file is None:
        return os.environ.get("CACC_KEY", "").strip() or None
    try:
        with file.open("rb") as opened:
            raw = opened.read(4096)
    except OSError as error:
        raise StartError(
            f"Cannot read the key in {file}: {error.strerror}. Check the path."
        ) from None
    return raw.decode(json.detect_encoding(raw), errors="replace").strip()


if __name__ == "__main__":
    sys.exit(main())
