"""Runs as a Windows user starts and ends them: by nullpoint.exe, the Task Manager, a job or Ctrl-C."""

import ctypes
import subprocess
import sys
import threading
from contextlib import contextmanager
from ctypes import wintypes
from functools import cache
from pathlib import Path

NULLPOINT = Path(sys.executable).with_name("nullpoint.exe")
_SUSPENDED, _KILL_ON_CLOSE, _TERMINATE, _SUSPEND = 0x4, 0x2000, 0x1, 0x800


@cache
def kernel():
    library = ctypes.WinDLL("kernel32", use_last_error=True)
    for function in (library.CreateJobObjectW, library.OpenProcess, library.CreateToolhelp32Snapshot):
        function.restype = wintypes.HANDLE
    return library


def nullpoint(*arguments, code=0):
    command = [NULLPOINT, *map(str, arguments)]
    done = subprocess.run(
        command, stdin=subprocess.DEVNULL, capture_output=True, encoding="utf-8", timeout=300
    )
    assert code in (None, done.returncode), done.stderr
    return done


class Started:
    """nullpoint.exe in the background. `said` is all that it has printed so far."""

    def __init__(self, arguments, flags, job):
        self.said = ""
        self.process = subprocess.Popen(
            [NULLPOINT, *map(str, arguments)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
            creationflags=flags | (_SUSPENDED if job else 0),
        )
        if job:
            join(job, self.process)
            ctypes.WinDLL("ntdll").NtResumeProcess(wintypes.HANDLE(int(self.process._handle)))
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self):
        for line in self.process.stdout:
            self.said += line

    def tree(self):
        """The launcher and its descendants."""
        found, rows = [self.process.pid], _processes()
        for pid in found:
            found += [child for child, parent in rows if parent == pid and child not in found]
        return found


@contextmanager
def started(*arguments, flags=0, job=None):
    run = Started(arguments, flags, job)
    try:
        yield run
    finally:
        run.process.kill()
        run.process.wait()


class _Entry(ctypes.Structure):
    _fields_ = (
        *((name, wintypes.DWORD) for name in ("size", "usage", "pid")),
        ("heap", ctypes.c_size_t),
        *((name, wintypes.DWORD) for name in ("module", "threads", "parent", "priority", "flags")),
        ("program", ctypes.c_char * 260),
    )


def _processes():
    entry, rows = _Entry(size=ctypes.sizeof(_Entry)), []
    snapshot = wintypes.HANDLE(kernel().CreateToolhelp32Snapshot(2, 0))
    while kernel().Process32Next(snapshot, ctypes.byref(entry)):
        if entry.program == b"python.exe":
            rows.append((entry.pid, entry.parent))
    kernel().CloseHandle(snapshot)
    return rows


def terminate(*pids):
    for handle in [wintypes.HANDLE(kernel().OpenProcess(_TERMINATE, False, pid)) for pid in pids]:
        kernel().TerminateProcess(handle, 1)
        kernel().CloseHandle(handle)


@contextmanager
def suspended(pid):
    handle, native = wintypes.HANDLE(kernel().OpenProcess(_SUSPEND, False, pid)), ctypes.WinDLL("ntdll")
    assert native.NtSuspendProcess(handle) == 0
    try:
        yield
    finally:
        native.NtResumeProcess(handle)
        kernel().CloseHandle(handle)


def job_without_breakaway():
    """As a terminal's tab may be: closing its handle ends every process in it, and none can leave."""
    job, limits = wintypes.HANDLE(kernel().CreateJobObjectW(None, None)), (wintypes.DWORD * 36)()
    limits[4] = _KILL_ON_CLOSE
    assert kernel().SetInformationJobObject(job, 9, limits, ctypes.sizeof(limits))
    return job


def join(job, process):
    assert kernel().AssignProcessToJobObject(job, wintypes.HANDLE(int(process._handle)))


def press_ctrl_c(pid):
    """From a process of its own, since it must give up its console for the other's."""
    script = (
        "import ctypes; kernel = ctypes.windll.kernel32; kernel.FreeConsole();"
        f"assert kernel.AttachConsole({pid}); kernel.GenerateConsoleCtrlEvent(0, 0)"
    )
    command, flags = [sys.executable, "-c", script], subprocess.CREATE_NO_WINDOW
    subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, creationflags=flags)
