"""Starting a process that outlives this one, its console, its process tree and its Windows job."""

import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple


class Detached(NamedTuple):
    process: "subprocess.Popen[bytes] | None"  # to reap it; on Windows it is nobody's child
    exposed: bool = False  # it could not leave this process's job, and ends if that job is closed


if sys.platform != "win32":

    def start_detached(command: Sequence[str], folder: Path) -> Detached:
        """It shares standard error. `folder` is one that it must be able to write in. Raises OSError."""
        none = subprocess.DEVNULL
        return Detached(subprocess.Popen(command, stdin=none, stdout=none, start_new_session=True))

else:
    import ctypes
    import os
    from collections.abc import Iterator
    from contextlib import ExitStack
    from ctypes import wintypes

    # "End process tree" follows living parents, so a relay starts the command and ends at once.
    # A relay that the desktop starts may have fewer rights than this process, and then fails on the folder.
    _RELAY = (
        "import subprocess as s, sys, tempfile; tempfile.TemporaryFile(dir=sys.argv[1]).close();"
        "s.Popen(sys.argv[2:], stdin=s.DEVNULL, stdout=s.DEVNULL, stderr=s.DEVNULL,"
        "creationflags=s.CREATE_NO_WINDOW | s.CREATE_NEW_PROCESS_GROUP)"
    )
    _SUSPENDED, _EXTENDED_STARTUP, _PARENT_ATTRIBUTE, _MAY_CREATE_PROCESS = 0x4, 0x80000, 0x20000, 0x80
    _MAY_QUERY, _GENERATIONS = 0x1000, 12
    _RELAY_WITHIN = 60_000  # ms

    class _Startup(ctypes.Structure):
        """STARTUPINFOEXW, of which only the size and the attributes are used."""

        _fields_ = (
            ("size", wintypes.DWORD),
            ("texts", wintypes.LPWSTR * 3),
            ("window", wintypes.DWORD * 9),
            ("handles", wintypes.HANDLE * 4),
            ("attributes", wintypes.LPVOID),
        )

    class _Process(ctypes.Structure):
        _fields_ = (("process", wintypes.HANDLE), ("thread", wintypes.HANDLE), ("ids", wintypes.DWORD * 2))

    _kernel = ctypes.WinDLL("kernel32", use_last_error=True)
    _kernel.OpenProcess.restype = wintypes.HANDLE

    def start_detached(command: Sequence[str], folder: Path) -> Detached:
        """It has no standard streams. `folder` is one that it must be able to write in. Raises OSError."""
        line = subprocess.list2cmdline([sys.executable, "-I", "-S", "-c", _RELAY, str(folder), *command])
        if _relay(line, subprocess.CREATE_BREAKAWAY_FROM_JOB, outside_jobs=True):
            return Detached(None)
        # A process joins the job of the parent that it is given. The desktop lasts as long as the logon.
        if (desktop := _desktop()) and _relay(line, parent=desktop):
            return Detached(None)
        if any(_relay(line, parent=ancestor, outside_jobs=True) for ancestor in _ancestors()):
            return Detached(None)
        if _relay(line):
            return Detached(None, exposed=True)
        raise OSError(f"{sys.executable} cannot be started")

    def _desktop() -> int:
        """The process that shows this logon's desktop, or 0."""
        user, process = ctypes.WinDLL("user32"), wintypes.DWORD()
        user.GetShellWindow.restype = wintypes.HWND
        window = wintypes.HWND(user.GetShellWindow())
        user.GetWindowThreadProcessId(window, ctypes.byref(process))
        return process.value

    def _ancestors() -> Iterator[int]:
        """One of them made the job, and is outside it."""
        process = os.getppid()
        for _ in range(_GENERATIONS):
            if not (handle := wintypes.HANDLE(_kernel.OpenProcess(_MAY_QUERY, False, process))):
                return
            basics = (ctypes.c_size_t * 6)()  # PROCESS_BASIC_INFORMATION, which ends with the parent
            ctypes.WinDLL("ntdll").NtQueryInformationProcess(handle, 0, basics, ctypes.sizeof(basics), None)
            _kernel.CloseHandle(handle)
            yield process
            process = basics[5]

    def _relay(line: str, flags: int = 0, parent: int = 0, outside_jobs: bool = False) -> bool:
        """Whether the relay did its work."""
        startup, made = _Startup(size=ctypes.sizeof(_Startup)), _Process()
        flags |= subprocess.CREATE_NO_WINDOW | _SUSPENDED | _EXTENDED_STARTUP
        with ExitStack() as handles:
            attributes, room = (ctypes.c_size_t * 32)(), ctypes.c_size_t(32 * ctypes.sizeof(ctypes.c_size_t))
            _kernel.InitializeProcThreadAttributeList(attributes, 1, 0, ctypes.byref(room))
            startup.attributes = ctypes.addressof(attributes)
            if parent:
                if not (other := wintypes.HANDLE(_kernel.OpenProcess(_MAY_CREATE_PROCESS, False, parent))):
                    return False
                handles.callback(_kernel.CloseHandle, other)
                key, size = ctypes.c_size_t(_PARENT_ATTRIBUTE), ctypes.c_size_t(ctypes.sizeof(other))
                if not _kernel.UpdateProcThreadAttribute(
                    attributes, 0, key, ctypes.byref(other), size, None, None
                ):
                    return False
            text, outputs = ctypes.create_unicode_buffer(line), (ctypes.byref(startup), ctypes.byref(made))
            if not _kernel.CreateProcessW(None, text, None, None, False, flags, None, None, *outputs):
                return False
            process, thread = wintypes.HANDLE(made.process), wintypes.HANDLE(made.thread)
            handles.callback(_kernel.CloseHandle, process)
            handles.callback(_kernel.CloseHandle, thread)
            # Among nested jobs, a breakaway can succeed and still stop short of the outermost.
            in_job, status = wintypes.BOOL(), wintypes.DWORD(1)
            _kernel.IsProcessInJob(process, None, ctypes.byref(in_job))
            if not (outside_jobs and in_job):
                _kernel.ResumeThread(thread)
                _kernel.WaitForSingleObject(process, _RELAY_WITHIN)
                _kernel.GetExitCodeProcess(process, ctypes.byref(status))
            if status.value:
                _kernel.TerminateProcess(process, 1)
            return not status.value
