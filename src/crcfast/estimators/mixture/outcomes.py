"""What the kind of y means for the fit.

Where y often does not change at all, a free mixture would take those units for exact slopes of zero, and the others for
outliers. The fit is then made linear in y: one normal for the slope, one for the noise, and no trimming. That finds the
mean and the variance whatever the true shapes are.
"""

from dataclasses import dataclass

import numpy as np

from ...data.sample import Sample


@dataclass(frozen=True)
class Outcome:
    is_linear: bool
    has_standard_errors: bool  # for the density's rows, without a bootstrap

    def outlier_limit(self, usual: float) -> float:
        """The size past which something counts as outlying, given that for a continuous y."""
        return np.inf if self.is_linear else usual


CONTINUOUS = Outcome(is_linear=False, has_standard_errors=True)
HEAPED = Outcome(is_linear=True, has_standard_errors=True)  # as reported hours of work are
WITH_ATOM = Outcome(is_linear=True, has_standard_errors=False)  # as zeros and ones are; no density can be trusted


def outcome_of(sample: Sample) -> Outcome:
    if sample.findings.has_atom:
        return WITH_ATOM
    return HEAPED if sample.findings.is_heaped else CONTINUOUS
