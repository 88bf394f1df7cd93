"""Ports that no other test can be given while a server is still starting, or is being restarted.

The system would hand a port that it chose to the next who asks. So each process has a block of its
own, below the range that the system chooses from.
"""

import itertools
import os
import socket
from contextlib import suppress

_BLOCK = 100
_serial = itertools.count()


def free_port():
    first = 12_000 + os.getpid() % 200 * _BLOCK
    for serial in itertools.islice(_serial, _BLOCK):
        with socket.socket() as probe, suppress(OSError):
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind(("127.0.0.1", first + serial % _BLOCK))
            return probe.getsockname()[1]
    raise OSError(f"The ports from {first} are all taken.")
