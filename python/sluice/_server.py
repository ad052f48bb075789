"""Runs a private daemon on a data directory."""

from __future__ import annotations

import json
import os
import secrets
import shutil
import subprocess
import tempfile
import time
import weakref
from pathlib import Path

from ._errors import InvalidError, UnavailableError

_PATIENCE = 60.0
# Other settings are meant for other daemons, or for clients.
_INHERITED = {"SLUICE_MEMORY", "SLUICE_WRITE_RATE"}


class Server:
    """`sluice serve all` on a free loopback port, behind a token that keeps the machine's other users out."""

    def __init__(self, data: str, binary: str) -> None:
        program = shutil.which(binary)
        if program is None:
            raise UnavailableError(
                f"opening a directory needs the sluice command, and there is no {binary}; "
                "run `go install ./cmd/sluice` in the checkout and put it on PATH, or set SLUICE_BINARY"
            )
        if os.path.exists(data) and not os.path.isdir(data):
            raise InvalidError(f"{data} is not a directory")
        self.token = secrets.token_hex(24)
        private = Path(tempfile.mkdtemp(prefix="sluice-"))
        processes: list[subprocess.Popen[bytes]] = []
        self.stop = weakref.finalize(self, _stop, os.getpid(), processes, private)
        try:
            (private / "token").write_text(self.token + "\n")
            with (private / "log").open("wb") as log:
                # Each has a session of its own, so that Ctrl-C at a prompt spares it.
                daemon = subprocess.Popen(
                    [
                        program, "serve", "all", "--listen=127.0.0.1:0", f"--data={os.path.abspath(data)}",
                        "--log-format=json", f"--token-file={private / 'token'}", f"--cluster={secrets.token_hex(8)}",
                    ],
                    env={k: v for k, v in os.environ.items() if not k.startswith("SLUICE_") or k in _INHERITED},
                    stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True,
                )
                processes.append(daemon)
                # If Python is killed, this sees its pipe close and cleans up.
                processes.append(subprocess.Popen(
                    ["/bin/sh", "-c", 'read -r _; kill "$1"; rm -rf "$2"', "sh", str(daemon.pid), str(private)],
                    stdin=subprocess.PIPE, stdout=log, stderr=log, start_new_session=True,
                ))
            self.addr = _await_address(daemon, private / "log")
        except BaseException:
            self.stop()
            raise


def _await_address(daemon: subprocess.Popen[bytes], log: Path) -> str:
    deadline = time.monotonic() + _PATIENCE
    while True:
        ended = daemon.poll() is not None
        text = log.read_text(errors="replace")
        for line in text.split("\n")[:-1]:
            if line.startswith("{") and (record := json.loads(line)).get("msg") == "serving":
                return str(record["addr"])
        if ended or time.monotonic() > deadline:
            raise UnavailableError(f"the local server did not start: {text.strip()[-2000:] or 'it said nothing'}")
        time.sleep(0.01)


def _stop(owner: int, processes: list[subprocess.Popen[bytes]], private: Path) -> None:
    if os.getpid() != owner:  # a forked child is ending
        return
    for process in reversed(processes):
        process.terminate()
        try:
            process.wait(_PATIENCE)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
        if process.stdin is not None:
            process.stdin.close()
    shutil.rmtree(private, ignore_errors=True)
