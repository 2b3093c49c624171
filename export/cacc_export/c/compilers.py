"""Find a C compiler, and build a shared library for this system or another."""

import os
import platform
import shlex
import shutil
import struct
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path

from cacc_export.errors import ExportError

CROSS = "the extra `cross`. In cacc's folder: pip install '.[cross]'"
NO_COMPILER = f"there is no C compiler here. Name gcc or clang in CC, or install {CROSS}"
# By FMI 2's name for each system. A Mac's library holds the code for both of its processors.
TARGETS = {
    "win64": ("x86_64-windows-gnu",),
    "darwin64": ("x86_64-macos", "aarch64-macos"),
    "linux64": (f"{'aarch64' if platform.machine() == 'aarch64' else 'x86_64'}-linux-gnu.2.17",),
}
_BASELINES = {"x86_64": "-march=x86-64", "AMD64": "-march=x86-64", "aarch64": "-march=armv8-a"}
_PAGE_BITS = 14  # each part of a Mac's library begins on a page of Apple's processors


def compiler() -> list[str] | None:
    if named := os.environ.get("CC"):
        choices = [[named], split_command(named)]  # a path may have spaces in it
        return next((words for words in choices if words and shutil.which(words[0])), None)
    return next(([one] for one in ("cc", "gcc", "clang") if shutil.which(one)), cross_compiler())


def cross_compiler() -> list[str] | None:
    named = split_command(os.environ.get("CC", ""))
    if _is_zig(named) and shutil.which(named[0]):
        return named
    return [sys.executable, "-m", "ziglang", "cc"] if find_spec("ziglang") else None


def split_command(line: str) -> list[str]:
    """On Windows a backslash parts folders, and escapes nothing."""
    if sys.platform == "win32":
        return [word.strip('"') for word in shlex.split(line, posix=False)]
    return shlex.split(line)


def build(
    files: Mapping[str, str], options: Sequence[str] = (), command: Sequence[str] | None = None
) -> bytes:
    """A shared library of the C files among these."""
    if (command := command or compiler()) is None:
        raise ExportError(NO_COMPILER)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        for name, content in files.items():
            Path(scratch, name).write_text(content, "utf-8")
        # With Microsoft's libraries, clang takes neither of these two.
        unix = [] if sys.platform == "win32" else ["-fPIC", "-lm"]
        words = [*command, "-std=c99", "-O2", "-shared", *options, "-o", "library.out"]
        words += [*(name for name in files if name.endswith(".c")), *unix]
        result = subprocess.run(
            words, cwd=scratch, capture_output=True, encoding="utf-8", errors="replace"
        )
        if result.returncode:
            cause = next((line for line in result.stderr.splitlines() if "error" in line), "")
            name = "ziglang" if "ziglang" in command else command[0]
            raise ExportError(f"{name} could not compile it ({cause[:160]}). Check the C, and CC")
        return Path(scratch, "library.out").read_bytes()


def cross_build(files: Mapping[str, str], options: Sequence[str], system: str) -> bytes:
    if (command := cross_compiler()) is None:
        raise ExportError(f"a binary for another system needs {CROSS}")
    options = ["-mcpu=baseline", "-s", *_private(system), *options]
    parts = [build(files, ["-target", one, *options], command) for one in TARGETS[system]]
    return _universal(parts) if parts[1:] else parts[0]


def portable_build(files: Mapping[str, str], options: Sequence[str], system: str) -> bytes:
    """For this system, but for its oldest processors and libraries, and not for this machine's."""
    command = compiler() or []
    if system in TARGETS and cross_compiler() and (_is_zig(command) or system == "darwin64"):
        return cross_build(files, options, system)
    options = [*_private(system), *options]
    if system == "darwin64":
        return build(
            files, ["-arch", "x86_64", "-arch", "arm64", "-mmacosx-version-min=11", *options]
        )
    if system.endswith("64") and platform.machine() in _BASELINES:
        options.append(_BASELINES[platform.machine()])
    if platform.libc_ver()[0] != "glibc":
        return build(files, options)
    # Linked to empty libraries of these names, it asks for no version of glibc's functions.
    with tempfile.TemporaryDirectory() as scratch:
        for name in ("libc.so.6", "libm.so.6"):
            empty = build({"empty.c": "int unused;"}, ["-nostdlib", f"-Wl,-soname,{name}"])
            Path(scratch, name.removesuffix(".6")).write_bytes(empty)
        linked = f"-L{scratch}", "-Wl,--no-as-needed", "-U_FORTIFY_SOURCE"
        return build(files, [*linked, *options])


def _is_zig(command: Sequence[str]) -> bool:
    return any(Path(word).stem in ("zig", "ziglang", "python-zig") for word in command)


def _private(system: str) -> list[str]:
    """An importer may load two libraries globally. Neither must then call the other's functions."""
    if system.startswith("win"):
        return []
    return ["-fvisibility=hidden", *["-Wl,-Bsymbolic"] * system.startswith("linux")]


def _universal(parts: Sequence[bytes]) -> bytes:
    """Mach-O libraries for several processors as one file, as Apple's lipo joins them."""
    page, head, body = 1 << _PAGE_BITS, struct.pack(">II", 0xCAFEBABE, len(parts)), b""
    for part in parts:
        processor = struct.unpack_from("<II", part, 4)
        head += struct.pack(">5I", *processor, page + len(body), len(part), _PAGE_BITS)
        body += part + bytes(-len(part) % page)
    return head.ljust(page, b"\0") + body
