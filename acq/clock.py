"""Time on a real bench."""

import time


class RealClock:
    def now(self) -> float:
        return time.perf_counter()  # monotonic, and finer than `monotonic` on Windows

    def utc(self) -> float:
        return time.time()

    def sleep(self, seconds: float) -> None:
        # In slices: Windows delivers no signal but Ctrl-C to a sleeping process.
        until = self.now() + seconds
        while (left := until - self.now()) > 0:
            time.sleep(min(left, 0.25))
