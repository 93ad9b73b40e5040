"""What a mixture fit says about how far to trust it."""

from ..estimate import SharedDiagnostics


class MixtureDiagnostics(SharedDiagnostics):
    """docs/diagnostics.md explains each."""

    n_rows: int
    exact_stayers: int
    effective_stayers: float
    resolution: float
    noise_freedom: float | None
    iterations: int
    converged: bool
