"""`Panel`: the user's data, as every estimator takes it."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, cast

from numpy.typing import ArrayLike

from ..helpers import options
from ..helpers.arrays import Floats, frozen
from ..helpers.errors import CrcError, DataError, explaining_memory
from .design.covariates import Covariates
from .differences import read_differences
from .formula.syntax import parse
from .lagged import with_lagged_y
from .layouts import Names, Roles
from .long import Index, read_long
from .reading.by_formula import TableOptions, learn_formula
from .rows import Rows
from .selection import Selection, reasons, select
from .values import Missing
from .views import Block, Levels
from .wide import read_wide

WideNames = str | Sequence[Hashable] | Sequence[Sequence[Hashable]] | Mapping[str, Sequence[Hashable]]


@dataclass(frozen=True, eq=False, repr=False)
class Panel:
    """Units observed in several waves, for the model `y_it = a_i + x_it β_i + u_it`.

    Build it with `from_formula`, `from_long`, `from_wide` or `from_differences`. It keeps every observed cell. Its
    attributes describe the *balanced block*: the units that are complete in a run of consecutive waves,
    in first differences. A formula's panel has no waves and no such block, so there they describe all units.

    Examples
    --------
    >>> table = {"id": [1, 1, 2, 2, 3], "year": [1, 2, 1, 2, 1], "y": [3, 5, 2, 1, 4], "x": [0, 1, 1, 1, 0]}
    >>> panel = crcfast.Panel.from_long(table, y="y", x="x", id="id", time="year")
    >>> panel.dy.tolist(), panel.dropped
    ([[2.0], [-1.0]], {'no row for a wave': 1})
    """

    given: Levels | Block | Rows  # every unit, as it came
    balanced: Selection
    usable: Selection  # with two observations or more; in a formula's panel, with any
    with_traits: Selection  # and all the traits too

    def __post_init__(self) -> None:
        if not len(self.usable.rows) and not self.n_units:
            raise self._no_block()
        if isinstance(self.given, Block):
            self._check_length()
        self._check(self.balanced)

    def _check_length(self) -> None:
        if (count := len(self.waves)) > options.MAX_WAVES:
            raise DataError(
                f"The panel has {count} waves; the limit is {options.MAX_WAVES}. Units go in rows and waves in "
                'columns. Pick fewer with waves=, or fit a table of levels with method="mixture", which has no limit.'
            )

    def _check(self, selection: Selection) -> None:
        weights = self.given.units.weights
        if weights is not None and (smallest := weights[selection.rows].min(initial=0)) < 0:
            raise DataError(
                f"Weights must be nonnegative, but the smallest is {smallest:g}. Correct them or leave out weights=."
            )

    def _no_block(self) -> DataError:
        cautions = " ".join(note.text for note in self.given.findings.cautions)
        remedy = 'Use method="mixture", or pick' if len(self.usable.rows) else "Check the columns, or pick"
        return DataError(
            f"No unit has complete data in consecutive waves ({reasons(self.balanced.dropped)}). {remedy} "
            f"waves that units share with waves= (--waves). {cautions}".strip()
        )

    @cached_property
    def _examined(self) -> Levels | Block | Rows:
        return with_lagged_y(self.given)

    @cached_property
    def block(self) -> Block:
        """For estimators, and not public: the balanced block."""
        if isinstance(self.given, Rows):
            raise CrcError(
                'This takes changes between common waves, which a formula\'s panel does not have. Use method="mixture" '
                "(--method mixture) where there is a choice, or build the panel with Panel.from_long."
            )
        if not self.n_units:
            raise self._no_block()
        self._check_length()
        kept = self._examined.subset(self.balanced.rows, self.balanced.dropped)
        if not isinstance(self.given, Levels):
            return cast(Block, kept)
        block, usable_rows = (
            cast(Levels, kept).differenced(self.balanced.run),
            self.given.rows.counts[self.with_traits.rows].sum(),
        )
        unused_share = max(1 - self.n_units * len(self.waves) / max(usable_rows, 1), 0.0)
        return replace(block, about=block.about.with_counts(unused_share=float(unused_share)))

    def _by_row(self, selection: Selection) -> Levels | Rows:
        self._check(selection)
        if not len(selection.rows):
            raise DataError(f"No unit can be used ({reasons(selection.dropped)}). Check the columns.")
        kept = self._examined.subset(selection.rows, selection.dropped)
        return kept if isinstance(kept, Rows) else kept.in_levels()

    @cached_property
    def levels(self) -> Levels | Rows:
        """For estimators, and not public: every usable unit that has all the traits."""
        return self._by_row(self.with_traits)

    @property
    def levels_without_traits(self) -> Levels | Rows:
        """For estimators, and not public: every usable unit."""
        view = self._by_row(self.usable)
        units = view.units._replace(traits=view.units.traits[:, :0])
        return replace(view, units=units).with_design(traits=Covariates())

    @property
    def dy(self) -> Floats:
        """The changes in y, of shape (N, T)."""
        return self.block.y

    @property
    def dx(self) -> Floats:
        """The changes in x, of shape (N, T) for one slope and (N, T, p) for several."""
        return self.block.x[..., 0] if self.block.n_slopes == 1 else self.block.x

    @property
    def weights(self) -> Floats | None:
        """The N sampling weights, if there are any."""
        weights = (self.levels if isinstance(self.given, Rows) else self.block).units.weights
        return None if weights is None else frozen(weights)

    @property
    def n_units(self) -> int:
        """N, which is zero if no unit is complete in consecutive waves."""
        return len(self.balanced.rows)

    @property
    def n_differences(self) -> int:
        """T, one less than the number of waves."""
        return max(len(self.waves) - 1, 0)

    @property
    def waves(self) -> tuple[str, ...]:
        """The labels of the block's waves."""
        return self.given.design.waves[self.balanced.run]

    @property
    def dropped(self) -> dict[str, int]:
        """The number of units that the block leaves out, by reason."""
        return dict(self.balanced.dropped)

    def __repr__(self) -> str:
        about = self.given.about
        if about.design.formula:
            rows = f"{len(self.given.y):,} rows, and {sum(about.counts.dropped_rows.values()):,} dropped"
            return f"<Panel of {about.design.formula}: {self.n_units:,} units, {rows}>"
        text = (
            f"<Panel of {about.y} on {', '.join(about.x)}: {len(self.usable.rows):,} units, waves "
            f"{about.design.wave_names()}; {sum(self.usable.dropped.values()):,} units dropped"
        )
        if self.n_units < len(self.usable.rows) or self.waves != about.design.waves:
            text += f"; its balanced block has {self.n_units:,} units in waves {self.waves[0]} to {self.waves[-1]}"
        return text + ">"

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: object,
        *,
        time: Names | None = None,
        weights: Hashable | None = None,
        cluster: Names | None = None,
        group: Names | None = None,
        traits: Names | None = None,
        missing: Missing = None,
        if_varying: str | None = None,
        categorical: Names | None = None,
    ) -> Self:
        """From any long table, for `averages`, `validate`, `compare` and `fit` with `method="mixture"`.

        A unit may have any number of rows. Those that lack a value are dropped, and counted by reason.

        Parameters
        ----------
        formula
            `y ~ controls | unit[a, b] + factor + factor^factor`. Each unit has an intercept and its own slopes on a
            and b. The controls have one coefficient for all units, and the factors are absorbed. Nothing is implied,
            so period effects need `+ week`. docs/formulas.md lists the functions.
        data
            As in `from_long`.
        time
            The column that orders each unit's rows: numbers, dates or timestamps, with any gaps and repeats. With it,
            errors may be correlated over time. Without it, the order of the rows does not matter.
        weights, cluster, group, traits, missing, if_varying, categorical
            As in `from_long`. Each unit has one weight, cluster and group.

        Returns
        -------
        Panel

        Examples
        --------
        >>> table = {"firm": list("aaabb"), "sales": [1, 3, 2, 2, None], "price": [2, 1, 5, 4, 3]}
        >>> crcfast.Panel.from_formula("log(sales) ~ 1 | firm[price]", table)
        <Panel of log(sales) ~ 1 | firm[price]: 2 units, 4 rows, and 1 dropped>
        """
        table_options = TableOptions(time, weights, cluster, group, traits, categorical, missing, if_varying)
        with explaining_memory():
            rows, usable = learn_formula(data, parse(formula), table_options)
        return cls(rows, usable, usable, usable)

    @classmethod
    def from_long(
        cls,
        data: object,
        *,
        y: Hashable,
        x: Names,
        id: Names | None = None,
        time: Names | None = None,
        waves: Sequence[Hashable] | None = None,
        controls: Names | None = None,
        random_controls: Names | None = None,
        weights: Hashable | None = None,
        cluster: Names | None = None,
        group: Names | None = None,
        traits: Names | None = None,
        missing: Missing = None,
        if_varying: str | None = None,
        time_unit: str | None = None,
        categorical: Names | None = None,
    ) -> Self:
        """From a table of levels with one row for each unit and wave, in any order.

        Parameters
        ----------
        data
            A pandas, polars or pyarrow table, or a dict of arrays.
        y, x
            The outcome's column, and the regressor's. A list for `x` gives several slopes. Yes and no are 1 and 0.
        id, time
            The columns of the unit and of the wave. Either may be several columns, such as a year and
            a quarter. They default to a pandas frame's two index levels.
        waves
            The values of `time` to use. By default all, and the balanced block takes the run of
            consecutive ones that keeps the most differences.
        controls, random_controls
            Covariates with one coefficient for all units, and with independent random slopes. Text and
            categories become dummies.
        weights, cluster, group
            Sampling weights, clusters for standard errors, and groups for `compare`.
        traits
            Fixed characteristics of a unit, numeric or categorical, for `method="mixture"`.
        missing
            Codes to read as missing, in every column but those of the id, the time and the cluster; or a
            dict of codes by column.
        if_varying
            For weights, clusters, groups and traits that change within a unit: take the "first" value, the
            "last", or the "mean", which for labels is the commonest.
        time_unit
            Groups dates into waves: "year", "quarter" or "month".
        categorical
            Controls and traits whose numbers are codes for categories.

        Returns
        -------
        Panel

        Examples
        --------
        >>> table = {"firm": ["a", "a", "b", "b"], "year": [2001, 2002] * 2, "y": [1, 3, 2, 2], "x": [0, 1, 5, 4]}
        >>> crcfast.Panel.from_long(table, y="y", x="x", id="firm", time="year")
        <Panel of y on x: 2 units, waves 2001, 2002; 0 units dropped>
        """
        roles = Roles(y, x, controls, random_controls, weights, cluster, group, traits, categorical)
        with explaining_memory():
            return cls(*read_long(data, roles, Index(id, time, waves, time_unit, if_varying), missing))

    @classmethod
    def from_wide(
        cls,
        data: object,
        *,
        y: str | Sequence[Hashable],
        x: WideNames,
        waves: Sequence[Hashable] | None = None,
        controls: WideNames | None = None,
        random_controls: WideNames | None = None,
        weights: Hashable | None = None,
        cluster: Names | None = None,
        group: Names | None = None,
        id: Names | None = None,
        traits: Names | None = None,
        missing: Missing = None,
        categorical: Names | None = None,
    ) -> Self:
        """From a table of levels with one row for each unit.

        Parameters
        ----------
        data
            As in `from_long`.
        y, x, controls, random_controls
            One column for each wave, in time order. For several variables in one role, give a list of
            such lists, or a dict of them by name. For a frame from `pivot()`, a variable's name is enough.
        waves
            The waves to use, as positions from 0 or as names from `y`.
        id
            Names the units. By default a pandas frame's index does, or else their position.
        weights, cluster, group, traits, missing, categorical
            As in `from_long`.

        Returns
        -------
        Panel

        Examples
        --------
        >>> table = {"y1": [1, 2], "y2": [3, 2], "x1": [0, 5], "x2": [1, 4]}
        >>> crcfast.Panel.from_wide(table, y=["y1", "y2"], x=["x1", "x2"]).dx.tolist()
        [[1.0], [-1.0]]
        """
        roles = Roles(y, x, controls, random_controls, weights, cluster, group, traits, categorical)
        with explaining_memory():
            return cls(*read_wide(data, roles, id, waves, missing))

    @classmethod
    def from_differences(
        cls,
        dy: ArrayLike,
        dx: ArrayLike,
        *,
        controls: ArrayLike | None = None,
        random_controls: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        cluster: ArrayLike | None = None,
        group: ArrayLike | None = None,
    ) -> Self:
        """From changes between waves. The arrays are copied, and the units numbered from 0.

        Parameters
        ----------
        dy
            Of shape (N,) or (N, T).
        dx, controls, random_controls
            Of that shape, or with one more axis for several variables.
        weights, cluster, group
            One entry for each unit.

        Returns
        -------
        Panel

        Examples
        --------
        >>> crcfast.Panel.from_differences([2.0, 0.0, 1.0], [1.0, -1.0, 0.0]).n_units
        3
        """
        block = read_differences(dy, dx, controls, random_controls, weights, cluster, group)
        selection = select(block.units, [], slice(None))
        return cls(block, selection, selection, selection)
