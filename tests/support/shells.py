"""Pressing Tab in the real shells."""

import os
import pty
import re
import shutil
import subprocess

import pytest

OPTIONS = {"bash": ["--norc"], "zsh": ["-f"], "fish": ["--no-config"]}


def completer(shell, setup, command, home):
    """Return a function that gives, for each line, its last word after a press of Tab."""
    if not shutil.which(shell):
        pytest.skip(f"{shell} is not installed")
    options, path = OPTIONS[shell], f"{os.path.dirname(command)}:{os.environ['PATH']}"
    where = {"cwd": home, "env": os.environ | {"PATH": path, "HOME": str(home), "TERM": "dumb"}}

    def in_fish(*lines):
        script = "; ".join([setup, *(f"echo (complete -C '{line}' | cut -f1 | sort -u)" for line in lines)])
        done = subprocess.run([shell, *options, "-c", script], capture_output=True, text=True, **where)
        assert done.stderr == ""
        return [word or line.split()[-1] for line, word in zip(lines, done.stdout.splitlines(), strict=True)]

    def on_a_terminal(*lines):
        ours, theirs = pty.openpty()
        terminal = {"stdin": theirs, "stdout": theirs, "stderr": theirs, "start_new_session": True}
        process = subprocess.Popen([shell, *options, "-i"], **terminal, **where)
        os.close(theirs)

        def type_in(keys):
            os.write(ours, keys.encode())
            seen = ""
            while not (answer := re.search(r"<<([^%\n]*)>>\s[\s\S]*ready>", seen)):
                seen += os.read(ours, 4096).decode()
            assert "Traceback" not in seen
            return answer[1]

        try:
            show = 'show() { printf "<<%s>>\\n" "${@: -1}"; }'
            type_in(f"{setup}; bindkey -e; PS1=ready'>'; {show}; show it\n")
            return [type_in(f"{line}\t\x01show \n") for line in lines]  # Ctrl-A: to the start of the line
        finally:
            process.kill()
            process.wait()
            os.close(ours)

    return in_fish if shell == "fish" else on_a_terminal
