"""Hands freed memory back to the system."""

import ctypes


def release_freed_memory() -> None:
    """glibc keeps what large arrays have left behind, or not, as they happen to lie in its heap."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
