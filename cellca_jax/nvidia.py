"""What NVIDIA's driver knows and JAX does not tell: whether there is a card, and how much of it is free."""

import ctypes
import math
from contextlib import suppress
from ctypes import byref, c_int, c_size_t, c_void_p
from pathlib import Path

_LIBRARIES = ("libcuda.so.1", "nvcuda.dll")
_FIRST_CARD = Path("/dev/nvidia0")
_STUB_LIBRARY, _NO_DEVICE = 34, 100  # The driver's error codes.


def _driver() -> ctypes.CDLL | None:
    for name in _LIBRARIES:
        with suppress(OSError):
            return ctypes.CDLL(name)
    return None


def has_card() -> bool:
    """The driver leaves out the cards that CUDA_VISIBLE_DEVICES or a batch system hides."""
    driver = _driver()
    return _FIRST_CARD.exists() if driver is None else driver.cuInit(0) not in (_STUB_LIBRARY, _NO_DEVICE)


def free_bytes(card: int) -> float:
    """Infinite if the driver cannot say."""
    driver, device, context, free, total = _driver(), c_int(), c_void_p(), c_size_t(), c_size_t()
    if driver is None or driver.cuInit(0) or driver.cuDeviceGet(byref(device), card):
        return math.inf
    # This is the context that JAX works in, so it takes no further memory.
    if driver.cuDevicePrimaryCtxRetain(byref(context), device):
        return math.inf
    driver.cuCtxPushCurrent_v2(context)
    failed = driver.cuMemGetInfo_v2(byref(free), byref(total))
    driver.cuCtxPopCurrent_v2(byref(c_void_p()))
    driver.cuDevicePrimaryCtxRelease_v2(device)
    return math.inf if failed else free.value
