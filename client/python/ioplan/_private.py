"""The private server: the wheel's binary on a Unix socket. It ends when its standard input does, so it
cannot outlive the interpreter, however that ends."""

import subprocess
from pathlib import Path

from ._errors import UnavailableError

BINARY = Path(__file__).parent / "bin" / "ioplan"
_EXIT_PATIENCE = 10


class Process:
    def __init__(self) -> None:
        try:
            # In a session of its own, so that Ctrl-C at a prompt ends a call and not the server.
            self._process = subprocess.Popen(
                [BINARY, "serve-private"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True
            )
        except OSError as error:
            raise UnavailableError(
                f'cannot start {BINARY}: {error.strerror}; install the wheel for this machine, or give server="host:port"'
            ) from error
        assert self._process.stdout
        with self._process.stdout as output:
            self.socket = output.readline().decode().rstrip("\n")
        if not self.socket:
            self.stop()
            raise UnavailableError("the private server did not start; it has said why on standard error")

    def running(self) -> bool:
        return self._process.poll() is None

    def let_go(self) -> None:
        """Close this process's end of the pipe. After a fork, that leaves the server to the parent."""
        assert self._process.stdin
        self._process.stdin.close()

    def stop(self) -> None:
        self.let_go()
        try:
            self._process.wait(_EXIT_PATIENCE)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
