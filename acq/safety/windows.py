"""Two habits of Windows that would halt a run over a weekend."""

import sys
from collections.abc import Generator
from contextlib import contextmanager

_CONTINUOUS, _SYSTEM_REQUIRED = 0x80000000, 0x1
_STANDARD_INPUT, _QUICK_EDIT, _EXTENDED_FLAGS = -10, 0x40, 0x80


@contextmanager
def undisturbed() -> Generator[None]:
    """Keep the computer from sleeping, and a click in the console from freezing whatever writes to it."""
    if sys.platform != "win32":
        yield
        return
    import ctypes
    from ctypes import wintypes

    kernel = ctypes.WinDLL("kernel32")
    kernel.GetStdHandle.restype = wintypes.HANDLE
    console, mode = wintypes.HANDLE(kernel.GetStdHandle(_STANDARD_INPUT)), wintypes.DWORD()
    if is_console := kernel.GetConsoleMode(console, ctypes.byref(mode)):
        kernel.SetConsoleMode(console, (mode.value | _EXTENDED_FLAGS) & ~_QUICK_EDIT)
    kernel.SetThreadExecutionState(wintypes.DWORD(_CONTINUOUS | _SYSTEM_REQUIRED))
    try:
        yield
    finally:
        kernel.SetThreadExecutionState(wintypes.DWORD(_CONTINUOUS))
        if is_console:
            kernel.SetConsoleMode(console, mode.value | _EXTENDED_FLAGS)
