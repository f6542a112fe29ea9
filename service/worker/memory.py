"""Keeping the memory of one batch for the next. Left alone, the allocators give it back to the system each time,
and taking it again, a page fault for each page, costs about as much as decoding the messages."""

import ctypes
import gc
import platform

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_MEGABYTE = 1024 * 1024
_pins: list[bytes] = []


def prepare() -> None:
    """Call once, when start-up is over."""
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 32 * _MEGABYTE)
        mallopt(_M_TRIM_THRESHOLD, 64 * _MEGABYTE)
    # Python releases an arena of small objects as soon as it is empty. One object left in each keeps 20 MB of them.
    _pins.extend([bytes(400) for _ in range(50_000)][::500])
    # Checkpoints and the plain decoders make thousands of short-lived objects with no cycles, so collecting at the
    # usual rate finds nothing.
    gc.freeze()
    gc.set_threshold(200_000, 5, 5)
