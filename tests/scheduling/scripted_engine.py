"""An engine for the worker that misbehaves as it is told to."""

import os
import time


def warm_up():
    pass


def solve(script, _budget, report):
    actions = {
        "report": lambda: report("so far"),
        "hang": lambda: time.sleep(600),
        "dawdle": lambda: time.sleep(1),
        "die": lambda: os._exit(7),
        "print": lambda: os.write(1, b"noise\n"),
    }
    for action in script:
        actions[action]()
    return "final"
