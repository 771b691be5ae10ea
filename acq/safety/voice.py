"""How the guard's last words reach the place where its run printed. Only Windows needs help with that."""

import sys
from collections.abc import Callable
from typing import NamedTuple


class Voice(NamedTuple):
    process: int = 0
    handle: int = 0  # that process's standard error, if it is a file or a pipe
    console: tuple[int, ...] = ()  # or else the processes that share its console, such as the shell


if sys.platform != "win32":
    from ..terminal import say

    def own_voice() -> Voice:
        return Voice()

    def borrow(voice: Voice) -> Callable[[str], None]:
        return say  # standard error is inherited

else:
    import ctypes
    import msvcrt
    import os
    from contextlib import suppress
    from ctypes import wintypes

    from ..terminal import plain

    _STANDARD_ERROR, _MAY_DUPLICATE, _SAME_ACCESS = -12, 0x40, 0x2
    _kernel = ctypes.WinDLL("kernel32")
    _kernel.GetStdHandle.restype = _kernel.OpenProcess.restype = wintypes.HANDLE

    def own_voice() -> Voice:
        handle = _kernel.GetStdHandle(_STANDARD_ERROR) or 0
        if not _kernel.GetConsoleMode(wintypes.HANDLE(handle), ctypes.byref(wintypes.DWORD())):
            return Voice(os.getpid(), handle)
        processes = (wintypes.DWORD * 256)()
        count = _kernel.GetConsoleProcessList(processes, len(processes))
        return Voice(os.getpid(), console=tuple(processes[:count]))

    def borrow(voice: Voice) -> Callable[[str], None]:
        """Call it while the run lives. What is said is lost if nobody listens any more."""
        owner = wintypes.HANDLE(_kernel.OpenProcess(_MAY_DUPLICATE, False, voice.process))
        theirs, this, copy = wintypes.HANDLE(voice.handle), wintypes.HANDLE(-1), wintypes.HANDLE()
        stream = None
        if voice.handle and _kernel.DuplicateHandle(
            owner, theirs, this, ctypes.byref(copy), 0, False, _SAME_ACCESS
        ):
            with suppress(OSError):
                stream = msvcrt.open_osfhandle(copy.value or 0, os.O_WRONLY)
        _kernel.CloseHandle(owner)

        def speak(text: str) -> None:
            with suppress(OSError):
                if stream is not None:
                    os.write(stream, f"{plain(text)}\n".encode())
                    return
                # Only for the moment, since closing a console ends all that are attached to it.
                _kernel.FreeConsole()
                if any(_kernel.AttachConsole(process) for process in voice.console):
                    with open("CONOUT$", "w", encoding="utf-8") as console:  # noqa: PTH123
                        print(plain(text), file=console)
                    _kernel.FreeConsole()

        return speak
