"""Converting the state that the built-in models saved in earlier formats.

The counts and the tabulated curves carry over, so predictions do. What belongs to a bank that has
changed, such as the filters' state, starts blank and is learnt again.
"""

import numpy as np

from railslice.planning.risk.base import State

# Format 1 did not name an array's part.
_RENAMED = {
    "seen": "buffers.seen",
    "buffer_delay": "buffers.delay_ms",
    "buffer_throughput": "buffers.throughput_mbps",
    "buffer_accepted": "buffers.accepted",
    **{f"network_{x}": f"networks.{x}" for x in ("weights", "moments", "steps", "scaling")},
    "tally": "counts.bins",
    "counted": "counts.total",
    "unfitted": "counts.unfitted",
    **{f"{x}_evidence": f"pooling.{x}" for x in ("middle", "size")},
    **{x: f"posterior.{x}" for x in ("fitted", "size_ms", "noise")},
    **{f"search_{x}": f"posterior.grid_{x}" for x in ("location", "deviation", "size")},
    **{f"lasting_{x}": f"posterior.{x}" for x in ("centre", "bend")},
    **{f"lasting_{x}": f"posterior.{x}_values" for x in ("mean", "square")},
    "drift_shifts": "drift.shift_weights",
    "drift_unit_ms": "habits.unit_ms",
    **{f"capacity_{x}": f"throughput.{x}" for x in ("evidence", "passing", "extra_ms")},
    **{f"trial_{x}": f"exploration.{x}" for x in ("left", "failures", "credit", "newcomer")},
    "silence": "exploration.silence",
    **{f"present_{x}": f"forecast.{x}" for x in ("centre", "bend")},
    "present": "forecast.values",
}
_FILTERS = "habits.filter_weights", "drift.mean", "drift.covariance", "drift.evidence"
_RELEARNT = "pooling.form", "changepoints.", *_FILTERS


def of_the_paper(state: State) -> State:
    return {_RENAMED.get(name, name): array for name, array in state.items()}


def of_the_default(state: State, blank: State) -> State:
    """`blank` is the state of providers with no history."""
    if "counts.rounds_unfitted" in state:
        return state
    new = {**blank, **{k: v for k, v in of_the_paper(state).items() if not k.startswith(_RELEARNT)}}
    if "seen" in state:
        # Each of today's families starts on the grid of the nearest of format 1's four.
        for name in "posterior.grid_location", "posterior.grid_deviation", "posterior.grid_size":
            new[name] = new[name][:, [0, 1, 1, 2, 3, 3]]
        new["usual.log_ms"], accepted = state["network_scaling"][:, 0], state["buffer_accepted"]
        new["range.shortest_ms"] = np.where(accepted, state["buffer_delay"], np.inf).min(axis=1)
        new["range.largest_mbps"] = np.where(accepted, state["buffer_throughput"], 0).max(axis=1)
    return new
