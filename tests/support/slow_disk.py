"""`slow_disk.py GATE python -m MODULE WORD...` runs MODULE; its syncs wait while GATE exists."""

import os
import runpy
import sys
import time

if __name__ == "__main__":
    gate, sync = sys.argv[1], os.fsync

    def slow_sync(descriptor):
        while os.path.exists(gate):
            time.sleep(0.05)
        sync(descriptor)

    os.fsync, sys.argv = slow_sync, sys.argv[4:]
    runpy.run_module(sys.argv[0], run_name="__main__")
