"""The styles of trajectories. None of these colours belongs to a solution."""

CLASSICAL = {"color": "0.45", "marker": "s", "ms": 4, "ls": "--", "lw": 1}
FLOW = {"color": "black", "lw": 1.5}
ADAPTIVE = {"color": "#7B3294", "marker": "^", "ms": 5, "lw": 1}
