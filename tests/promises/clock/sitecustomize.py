"""On `PYTHONPATH`, this starts a program's clock at the Unix time in `EPISCAN_TEST_NOW`, on a host of a fixed name.

Receipts, silences, warnings and ended signals all lapse, so a recorded store is opened on the day that it was written.
"""

import os
import socket
import time

_true_time = time.time
_shift = float(os.environ["EPISCAN_TEST_NOW"]) - _true_time()
time.time = lambda: _true_time() + _shift
socket.gethostname = lambda: "surveillance"
