"""What a mixture fit says about how far to trust it."""

from typing import NotRequired

from ..estimate import Estimate, SharedDiagnostics
from .tuning import Mixture


class MixtureDiagnostics(SharedDiagnostics):
    """docs/diagnostics.md explains each."""

    n_rows: int
    exact_stayers: int
    effective_stayers: float
    resolution: float | tuple[float, ...]
    noise_freedom: float | None
    shared_shift: NotRequired[float]
    has_far_slopes: NotRequired[bool]
    mean_gap_error: NotRequired[float]
    iterations: int
    converged: bool


MixtureEstimate = Estimate[Mixture, MixtureDiagnostics]
