"""A user's model that misbehaves on some data."""

import ctypes
import os
import time
from pathlib import Path

import numpy as np

import tracker

HABITS = {"kills": 101, "hangs": 102, "freezes": 103, "waits": 104, "loops": 105}


class Rate(tracker.Model):
    parameters = {"rate": "positive"}

    def loglik(self, params, data):
        largest = data.lower.max()
        if largest == HABITS["kills"] or os.environ.get("KILL_WORKERS_OF") == str(os.getppid()):
            os._exit(1)
        if largest == HABITS["hangs"]:
            time.sleep(600)
        while largest == HABITS["loops"]:
            pass
        if largest == HABITS["freezes"]:
            ctypes.PyDLL(None).sleep(600)  # which keeps the interpreter's lock
        if largest == HABITS["waits"]:
            Path("begun").touch()
            while not Path("go").exists():
                time.sleep(0.02)
        return data.count @ (np.log(params[0]) - params[0] * data.lower)
