"""What is timed: some data, the peers, and the target."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True)
class Work:
    title: str
    function: str
    """`topic.name`: the function that each contender has for it, in contenders/<topic>/."""
    data: Callable[[], pd.DataFrame]
    peers: tuple[str, ...]
    target: float
    floor: str | None = None
    """The function of a with_floor.py that does the least that any method must."""
    agreement: float = 1e-3
    """Peers that stop at a looser tolerance than ours are still right to this share of the answer's size."""
