"""The step of the fifth order: the six stages of Dormand and Prince's method, as numbers for one loop.

That loop keeps a sum for each stage to come. It adds the new rate to each with its weight, and moves them up.
"""

import numpy as np

STAGES = 6
_TABLEAU = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
# The first and last are moved just inside the step, which may begin or end on a jump in the data.
LAGS = np.array([0, *map(sum, _TABLEAU[:-1])]).clip(1e-6, 1 - 1e-6)

FIRST, LAST, IN_THE_STEP = "is the first stage", "is the last stage", "weight in the step"
AHEAD = [f"weight {count} ahead" for count in range(1, STAGES + 1)]
WEIGHTS = (FIRST, LAST, IN_THE_STEP, *AHEAD)
VALUES = np.array(
    [
        [stage == 0, stage == STAGES - 1, _TABLEAU[-1][stage]]
        + [row[stage] for row in _TABLEAU[stage:]]
        + [0] * stage
        for stage in range(STAGES)
    ],
    dtype=float,
)
