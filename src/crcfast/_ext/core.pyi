import numpy as np
from numpy.typing import NDArray

from ..helpers.arrays import Complexes, Floats, Indices
from ..helpers.coded import CodedColumns
from ..kernels.filter import ErrorLaw, RowTable
from ..kernels.grid import Grid
from ..kernels.likelihood import Equations, Law
from ..kernels.rays import Sources, Targets
from ..kernels.reduction import UnitLevels
from ..kernels.runs import Runs
from ..kernels.smoothing import Points

HAS_OPENMP: bool
INSTRUCTION_SETS: tuple[str, ...]

def use_instruction_set(name: str) -> None: ...
def instruction_set() -> str: ...
def argsort(x: Floats, n_threads: int) -> Indices: ...
def searchsorted(ordered: Floats, values: Floats, n_threads: int) -> Indices: ...
def take(values: Floats, order: Indices, n_threads: int) -> Floats: ...
def inverse_root_powers(values: Floats, scale: float, power: int, n_threads: int) -> Floats: ...
def nearest_feasible(
    normals: Floats, offsets: Floats, start: Floats, tolerance: float, limit: float
) -> Floats | None: ...
def group_sums(
    z: Floats,
    weight: Floats,
    group: Indices,
    n_groups: int,
    cell: Indices,
    loading: Complexes | None,
    frequencies: Grid,
    n_threads: int,
) -> Complexes: ...
def add_gaussian_sums(
    x: Floats,
    y: Floats,
    bandwidth: Floats,
    reach: float,
    points: Points,
    frequencies: Grid,
    out: Complexes,
    n_threads: int,
) -> None: ...
def neighbor_distances(x: Floats, count: Floats, k: float, n_threads: int) -> Floats: ...
def find_runs(
    x: Floats, jump: int, wide: float, narrow: float, chebyshev: Floats
) -> tuple[Indices, Indices, Floats]: ...
def compress(
    runs: Runs,
    chosen: Indices,
    first_row: Indices,
    z: Floats,
    weight: Floats,
    frequencies: Grid,
    out: Complexes,
    n_threads: int,
) -> None: ...
def expand(runs: Runs, node_rows: Complexes, n_threads: int) -> Complexes: ...
def ratio_sums(
    top_runs: Runs,
    top: Complexes,
    bottom_runs: Runs,
    bottom: Complexes,
    weight: Floats,
    trim: float,
    noise: float,
    n_threads: int,
) -> tuple[Complexes, Floats, Floats, Floats]: ...
def add_ray_sums(
    sources: Sources,
    targets: Targets,
    first: Indices,
    stop: Indices,
    scale: float,
    frequencies: Grid,
    out: Complexes,
    n_threads: int,
) -> None: ...
def spread(
    position: Floats, sources: Sources, nodes: Targets, scale: float, polynomials: Floats, size: int, n_threads: int
) -> Floats: ...
def add_table_sums(
    table: Complexes,
    cells_per_unit: float,
    center: float,
    node_angles: Floats,
    angle: Floats,
    radius: Floats,
    polynomials: Floats,
    frequencies: Grid,
    out: Complexes,
    n_threads: int,
) -> None: ...
def weighted_gram(left: Floats, right: Floats, weight: Floats, n_threads: int) -> Floats: ...
def coded_gram(columns: CodedColumns, first: Indices, directions: Floats, weight: Floats, n_threads: int) -> Floats: ...
def coded_residuals(
    columns: CodedColumns, first: Indices, directions: Floats, y: Floats | None, coefficients: Floats, n_threads: int
) -> Floats: ...
def coded_totals(columns: CodedColumns, first: Indices, by_row: Floats, weight: Floats, n_threads: int) -> Floats: ...
def reduce_units(
    levels: UnitLevels,
    covariance: Floats,
    common: Floats,
    design_weight: Floats,
    precision_weight: Floats,
    middle: Indices | None,
    passing: float,
    n_threads: int,
) -> tuple[Floats, Floats, Floats, Floats, Floats]: ...
def residuals_on_moves(
    y: Floats,
    x: Floats,
    first: Indices,
    pattern: NDArray[np.uint64],
    covariance: Floats,
    weight: Floats,
    softening: float,
    adjacent: float,
    n_threads: int,
) -> tuple[Floats, Floats]: ...
def mixture_likelihood(
    equations: Equations,
    parameters: Law,
    weight: Floats,
    with_outer: bool,
    with_scores: bool,
    n_threads: int,
) -> tuple[float, Floats, Floats | None, Floats]: ...
def mixture_posteriors(
    equations: Equations,
    parameters: Law,
    mean_variance: Floats,
    shift_variance: Floats,
    tail: float,
    z: float,
    threshold: float,
    n_threads: int,
) -> Floats: ...
def filter_grams(
    table: RowTable, errors: ErrorLaw, values: Floats, grams: Floats, log_determinants: Floats, n_threads: int
) -> None: ...
def filter_scores(
    table: RowTable, errors: ErrorLaw, values: Floats, on_grams: Floats, scores: Floats, n_threads: int
) -> None: ...
def filter_precision_times(
    table: RowTable,
    errors: ErrorLaw,
    values: Floats,
    covariance: Floats,
    weight: Floats,
    on_slopes: Floats,
    out: Floats,
    n_threads: int,
) -> None: ...
def filter_innovations(table: RowTable, errors: ErrorLaw, values: Floats, out: Floats, n_threads: int) -> None: ...
def filter_states(
    table: RowTable, errors: ErrorLaw, values: Floats, slot: Indices, means: Floats, variances: Floats, n_threads: int
) -> None: ...
def combine_columns(table: RowTable, values: Floats, coefficients: Floats, out: Floats, n_threads: int) -> None: ...
def sweep_grams(
    grams: Floats, directions: Floats, n_free: int, level: Floats, with_covariance: bool, n_threads: int
) -> tuple[Floats, Floats, Indices, Floats]: ...
