"""What goes wrong on Windows, brought about here."""

import errno
import io
import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from cacc.support import cli, console
from cacc.support.errors import UserError
from cacc.support.files import write_atomically
from cacc_export import writing
from cacc_export.c import compilers
from cacc_serve import client, models, service, udp


def narrow_console(monkeypatch, encoding):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(raw := io.BytesIO(), encoding))
    return lambda: sys.stdout.flush() or raw.getvalue().decode(encoding)


@pytest.mark.parametrize(("encoding", "square"), [("ascii", "2"), ("cp1252", "²"), ("cp932", "2")])
def test_a_console_without_a_sign_gets_it_spelled(monkeypatch, encoding, square):
    printed = narrow_console(monkeypatch, encoding)
    console.say("–3 m/s²")
    assert cli.run_command(print, "in m/s²", ["--help"]) == 0
    assert printed().split()[1:] == [f"m/s{square}", "in", f"m/s{square}"]
    assert "?" not in printed() and "−1 ± 2".encode("ascii", "cacc-plain") == b"-1 +/- 2"


@pytest.mark.parametrize("module", ["cacc.fit", "cacc"])
def test_help_into_a_closed_pipe_is_silent(module):
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run([sys.executable, "-m", module, "-h"], stdout=writing, stderr=-1)
    os.close(writing)
    assert done.stderr == b""


def test_a_file_that_is_open_is_replaced_once_it_is_let_go(tmp_path, monkeypatch):
    replace, refusals = Path.replace, [3]

    def as_on_windows(partial, path):
        if refusals[0]:
            refusals[0] -= 1
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(partial, path)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    monkeypatch.setattr(writing, "HELD_WAIT_S", 0)
    write_atomically(file := tmp_path / "a.csv", "first")
    refusals[0] = 999
    with pytest.raises(UserError, match="open in another program"):
        write_atomically(file, "second")
    assert file.read_text() == "first" and list(tmp_path.iterdir()) == [file]


def test_the_service_waits_for_a_model_that_its_writer_still_holds(shipped, tmp_path, monkeypatch):
    (file := tmp_path / "a.onnx").write_bytes(shipped.read_bytes())
    model = models.Model(file)
    os.utime(file, ns=(1, 1))
    with monkeypatch.context() as held:
        held.setattr(Path, "open", lambda *_, **__: (_ for _ in ()).throw(PermissionError()))
        for _ in range(4):
            model.reload_if_replaced()
    model.reload_if_replaced()
    assert (model.reloads, model.refused_reloads) == (1, 0)


def test_both_ends_take_localhost_for_ipv4(monkeypatch):
    found = [
        (socket.AF_INET6, 2, 0, "", ("::1", 9, 0, 0)),
        (socket.AF_INET, 2, 0, "", ("127.0.0.1", 9)),
    ]
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: found)
    assert service._resolve("localhost") == (socket.AF_INET, "127.0.0.1")
    with client.UdpClient(9, "localhost") as own:
        assert own._socket.getpeername() == ("127.0.0.1", 9)


class Scripted:
    def __init__(self, *events):
        self.events, self.sent = list(events), []

    def recv(self, _):
        if isinstance(event := self.events.pop(0), OSError):
            raise event
        return event

    def recvfrom(self, size):
        return self.recv(size), "client"

    def sendto(self, *given):
        self.sent.append(given)

    send = settimeout = sendto


def test_a_reset_or_an_oversized_datagram_ends_nothing():
    bound = Scripted(ConnectionResetError(), b"request", b"")
    server = udp.UdpServer(bound, bytes.upper)
    server._draining = True
    server.run()
    assert bound.sent == [(b"REQUEST", "client")]
    own = client.UdpClient(9, deadline_s=5)
    own.close()
    own._socket = Scripted(OSError(errno.EMSGSIZE, "too long"), TimeoutError())
    with pytest.raises(TimeoutError, match="no reply"):
        own.decide([1.0])


def test_paths_keep_their_backslashes_and_spaces(monkeypatch, tmp_path):
    (program := tmp_path / "Program Files" / "gcc").parent.mkdir()
    program.touch(0o755)
    monkeypatch.setenv("CC", str(program))
    assert compilers.compiler() == [str(program)]
    monkeypatch.setattr(sys, "platform", "win32")
    assert compilers.split_command(r'"C:\my tools\gcc.exe" -m64') == [
        r"C:\my tools\gcc.exe",
        "-m64",
    ]
    assert console.as_typed(r"resume=C:\runs\a", r"C:\my runs") == r'resume=C:\runs\a "C:\my runs"'


def test_no_text_is_read_or_written_in_the_systems_own_encoding():
    root = Path(__file__).parents[2]
    words = "check", "--preview", "--select=PLW1514", "cacc", "export", "serve"
    done = subprocess.run([sys.executable, "-m", "ruff", *words], cwd=root, capture_output=True)
    assert done.returncode == 0, done.stdout.decode()
