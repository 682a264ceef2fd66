"""Start a command as if in a terminal of its own, and press Ctrl-C there, on any platform."""

import os
import signal
import subprocess
import sys

from support import ROOT

WINDOWS = sys.platform == "win32"
MICROSIM = [sys.executable, "-m", "microsim"]
# Windows sends Ctrl-C only to the sender's own console, so a third process joins the command's.
_PRESS = """
import ctypes, sys
kernel = ctypes.windll.kernel32
kernel.FreeConsole()
assert kernel.AttachConsole(int(sys.argv[1])) and kernel.SetConsoleCtrlHandler(None, True)
assert kernel.GenerateConsoleCtrlEvent(0, 0)
"""


def started(command, **environment):
    """The running process, whose two outputs are pipes of text."""
    if WINDOWS:
        apart = {"creationflags": subprocess.CREATE_NO_WINDOW}
    else:  # A shell's background job would inherit an ignored Ctrl-C.
        apart = {
            "start_new_session": True,
            "preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        }
    return subprocess.Popen(
        list(map(str, command)),
        env=os.environ | {"PYTHONPATH": str(ROOT)} | {k: str(v) for k, v in environment.items()},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        **apart,
    )


def press_ctrl_c(process):
    """As from a keyboard, it reaches every process of that terminal."""
    if WINDOWS:
        subprocess.run([sys.executable, "-c", _PRESS, str(process.pid)], check=True)
    else:
        os.killpg(process.pid, signal.SIGINT)
