"""Drives a program through a pseudo-terminal."""
import os
import pty
import select
import signal
import termios

INTERRUPT = "\3"


class Terminal:
    def __init__(self, *command, env=None):
        self.seen = ""
        self.pid, self.file = pty.fork()
        if not self.pid:
            termios.tcsetwinsize(0, (50, 200))
            os.execvpe(command[0], command, {**os.environ, "TERM": "xterm", **(env or {})})

    def __enter__(self):
        return self

    def __exit__(self, *error):
        os.killpg(self.pid, signal.SIGKILL)
        os.waitpid(self.pid, 0)
        os.close(self.file)

    def _read(self, timeout=None):
        if select.select([self.file], [], [], timeout)[0]:
            self.seen = self.seen[-8000:] + os.read(self.file, 65536).decode(errors="replace")

    def expect(self, text):
        """Waits for `text`, and returns the latest output."""
        try:
            while text not in self.seen:
                self._read()
        except BaseException:
            print(f"The terminal lacks {text!r}. It shows:\n{self.seen}")
            raise
        seen, self.seen = self.seen, ""
        return seen

    def send(self, keys):
        os.write(self.file, keys.encode())

    def type(self, keys, answer):
        """Waits until a line editor has the terminal; keys that come before that may be lost."""
        while keys != INTERRUPT and termios.tcgetattr(self.file)[3] & termios.ICANON:
            self._read(0.05)
        self.send(keys)
        return self.expect(answer)
