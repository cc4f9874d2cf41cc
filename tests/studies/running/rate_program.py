"""An outside estimator of an exponential rate. Its first argument may ask it to misbehave."""

import csv
import sys
from collections import defaultdict
from pathlib import Path

manner, given, wanted = sys.argv[1:]
if manner == "crash":
    sys.exit("no such package")
events, exposure, seeds = defaultdict(int), defaultdict(float), {}
for row in csv.DictReader(Path(given).read_text().splitlines()):
    events[row["replicate"]] += int(row["status"])
    exposure[row["replicate"]] += float(row["time"])
    seeds[row["replicate"]] = row["seed"]
lines = [
    "replicate,term,estimate,std_error,error".replace(
        "std_error", "se" if manner == "misnamed" else "std_error"
    )
]
for number, count in events.items():
    rate, label = count / exposure[number], int(number) + (manner == "renumbered")
    if manner == "patchy" and number in "12":
        lines += [f"{label},NA,NA,NA,singular"] if number == "1" else []
    else:
        lines += [f"{label},rate,{rate},{rate / count**0.5},NA", f"{label},seed,{seeds[number]},NA,"]
if manner != "silent":
    Path(wanted).write_text("\n".join(lines) + "\n")
