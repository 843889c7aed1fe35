"""What a rule that follows the path remembers of its steps, and how it knows the path's end."""

from dataclasses import dataclass

import numpy as np

from ..newton.lanes import LaneState, Mask, Numbers
from ..newton.rule import Update

# Differences of residuals carry about this error, relative to the residual.
NOISE = 1e-14
# Near a fold, a step covers less than this share of what is left of the path.
_LITTLE_PROGRESS = 1e-3
# Progress below this cannot be told from NOISE.
_NO_PROGRESS = 1e-12


@dataclass
class Stride(LaneState):
    """Lengths are t‖δ‖."""

    predicted_length: Numbers
    longest_length: Numbers
    last_norm: Numbers  # ‖δ‖

    def predicted_t(self, update: Update, at_first: Numbers) -> Numbers:
        predicted = np.minimum(self.predicted_length / update.norm, 1)
        return np.where(self.predicted_length > 0, predicted, at_first)

    def ends_at_fold(self, update: Update, t: Numbers, progress: Numbers, dwindled: float) -> Mask:
        """Whether the update grows while the steps dwindle to this share of the longest.

        A tiny t alone says nothing, since good paths that start near a singular Jacobian need one.
        """
        growing = (update.norm > self.last_norm) & (self.last_norm > 0)
        short = t * update.norm < dwindled * self.longest_length
        return growing & ((short & (progress < _LITTLE_PROGRESS)) | (progress < _NO_PROGRESS))

    def remember(self, update: Update, t: Numbers, next_t: Numbers) -> None:
        self.predicted_length = next_t * update.norm
        self.longest_length = np.maximum(self.longest_length, t * update.norm)
        self.last_norm = update.norm.copy()
