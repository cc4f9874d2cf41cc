"""Times one Python contender on one work, in that contender's environment.

Usage: timer.py MODULE TOPIC.WORK DATA_FOLDER. Each line on standard input asks for one call, and is answered
with a line of JSON. The function WORK of TOPIC/MODULE takes a DataFrame, does the work, and returns a
function that reads off the answer, which is not timed.
"""

import json
import os
import sys
import time
import warnings
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
from common import memory_mb, reset_peak_memory


def main(module: str, work: str, folder: str) -> None:
    topic, work = work.split(".")
    warnings.simplefilter("ignore")
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    names = Path(folder, "columns").read_text().split()
    frame = pd.DataFrame({name: np.fromfile(Path(folder, name)) for name in names})
    print("{}", file=replies, flush=True)
    for _ in sys.stdin:
        before, started = reset_peak_memory(), time.perf_counter()
        read_answer = getattr(import_module(f"{topic}.{module}"), work)(frame)
        seconds, peak = time.perf_counter() - started, memory_mb("VmHWM") - before
        answer = {
            name: np.ravel(np.asarray(values, float)).tolist() for name, values in read_answer().items()
        }
        del read_answer
        print(json.dumps({"seconds": seconds, "peak_mb": peak, "answer": answer}), file=replies, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
