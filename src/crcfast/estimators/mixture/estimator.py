"""`Mixture` as the registry sees it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import product
from typing import Any, cast

import numpy as np

from ...data.design.design import Design
from ...data.panel import Panel
from ...data.rows import Rows
from ...data.sample import Sample
from ...data.views import Levels
from ...helpers.errors import CrcError, IdentificationError
from ...helpers.notes import Note
from ...helpers.options import MAX_SLOPES, MAX_WAVES
from ...helpers.records import FieldError, check_shapes, rebuilt
from ...helpers.workers import Workers
from .. import remarks
from ..checks.regressors import check_count
from ..estimate import Draws, Estimate
from ..linear import first_collinear
from ..protocol import CommonSlope, Estimator, Fit, Multiples
from .diagnostics import MixtureDiagnostics
from .event_time import imputed_mean
from .least_squares_notes import least_squares_notes
from .migrations import MIGRATIONS
from .preparation import cleaned, prepared
from .row_fit import fit_on_rows
from .row_model import RowModel
from .rows import step_one as rows_step
from .rows.choices import TELLING_ROWS
from .tuning import SLOPES, Mixture
from .wave_fit import fit_on_waves
from .wave_model import WaveModel
from .waves import step_one as waves_step

MixtureEstimate = Estimate[Mixture, MixtureDiagnostics]
LONG_PANEL = 8  # waves of the median unit, from which `rows/` is the default. docs/accuracy.md compares the two
FEW_ROWS = 6  # of the average unit, below which `rows/` tells permanent slopes less well
IMPUTED_GAP = 2.0  # of its standard errors; the gap varies less than either estimate, since they share their data
MAX_TRAITS = 100  # with their dummies; each adds to every unit's work


def _lasting_note(stable_p: float | None) -> Note:
    text = "The density, the variances and the test of equal slopes are about permanent slopes: the part that lasts."
    if stable_p is None:
        text += " With so few observations a unit, some of the transitory part stays in them."
    elif stable_p < remarks.TEST_LEVEL:
        text += (
            " Slopes also have a transitory part, which passes; a curved response or a mismeasured x looks the same."
        )
    return Note(text)


def _takes_waves(view: Levels | Rows, tuning: Mixture) -> bool:
    can = isinstance(view, Levels) and view.n_slopes == 1 and len(view.design.waves) <= MAX_WAVES
    if tuning.errors == "unstructured" and not can:
        raise CrcError(
            f'errors="unstructured" takes one slope and up to {MAX_WAVES} common waves, as Panel.from_long gives '
            "them. Leave it out."
        )
    if tuning.errors is not None:
        return tuning.errors == "unstructured"
    # A tuning from before `errors` existed names its slopes, and has to repeat its fit.
    # And effects that grow, each at its unit's own pace, are far from an AR(1).
    return can and (
        tuning.slopes is not None or view.findings.switch is not None or float(np.median(view.rows.counts)) < LONG_PANEL
    )


def _slope_notes(estimate: MixtureEstimate, sample: Sample) -> Iterator[Note]:
    """For one slope."""
    found = estimate.diagnostics
    is_checked = "mean_gap_error" in found  # by least squares, as long tables are since version 5
    yield from least_squares_notes(estimate, sample) if is_checked else remarks.disagreements(estimate, sample)
    assumed = "a normal shape" if sample.findings.is_heaped else "a smooth shape with one peak"
    yield from remarks.shape_notes(found, assumed)
    if (
        found["noise_test_p"] or 0
    ) < remarks.TEST_LEVEL and not sample.findings.has_atom:  # an atom has its own warning
        corrected = estimate.tuning.noise_model != "constant"
        yield from remarks.noise_notes(found, corrected=corrected, remedy="Leave noise_model out to correct for it.")
    if found.get("has_far_slopes"):
        others = (
            ", while the moment estimates treat them as outliers. If those units are real, report the density's figures"
        )
        yield Note(
            f"A few units have slopes far from the rest. The density includes them{'' if is_checked else others}."
        )
    if shift := found.get("shared_shift"):
        yield Note(
            f"All units' slopes shift together, by {shift:+.2g} from their early rows to their late ones. The fit "
            "takes that out, and a slope is the mean over both halves."
        )
    if count := found["exact_stayers"]:
        yield remarks.exact_stayer_note(count, 1)


def _event_time_notes(estimate: MixtureEstimate, sample: Sample) -> Iterator[Note]:
    (name,) = sample.x
    yield Note(
        f"The effect of {name} changes with the time since it switched on. So a unit's slope is its mean effect over "
        f"its treated rows, and coefficient[{name} after k] is how far the effect has moved after k waves."
    )
    if {"imputed_mean", "moment_mean"} <= estimate.regression.keys():
        imputed, error = estimate.regression["imputed_mean"]
        if abs(estimate.regression["moment_mean"][0] - imputed) > IMPUTED_GAP * error:
            yield Note(
                f"The effect of {name} does not change alike in early and late adopters, as the fit assumes: untreated "
                f"rows alone give a mean effect of {imputed:.3g}.",
                warns=True,
                advice="Report that, the row imputed_mean.",
            )


class MixtureEstimator(Estimator[Levels | Rows, Mixture, MixtureDiagnostics]):
    name = "mixture"
    tuning_type = Mixture
    has_unit_slopes = True
    floor_legend = "The data cannot tell this from zero. A mixture has some width even where all slopes are equal."

    def view(self, panel: Panel, tuning: Mixture) -> Levels | Rows:
        view = panel.levels
        if view.design.random_controls:
            raise CrcError(
                "The mixture estimator takes no random controls. List them in x= for slopes of their own, which may "
                'be correlated, or use the default, method="adaptive".'
            )
        if view.n_slopes > MAX_SLOPES:
            raise CrcError(f"The mixture estimator takes up to {MAX_SLOPES} slopes. Pass the others as controls=.")
        view = prepared(view, tuning)
        return view if _takes_waves(view, tuning) else Rows.of(view)

    def check(self, view: Levels | Rows, tuning: Mixture) -> None:
        check_count(view)
        names = view.design.traits.names
        if len(names) > MAX_TRAITS:
            raise CrcError(f"The traits make {len(names)} columns; the limit is {MAX_TRAITS}. Merge some categories.")
        if not names or not len(traits := view.units.traits[view.movers()]):
            return
        differences = traits - traits[0]
        if (place := first_collinear(differences.T @ differences, 0)) is not None:
            raise IdentificationError(
                f"Among the units whose x moves, the trait {view.design.traits.variable_of(names[place])} is the "
                "same for all, or follows from the other traits. Leave it out."
            )

    def fit(self, view: Levels | Rows, tuning: Mixture, seed: int, workers: Workers) -> Fit:
        fitted = fit_on_rows(view, tuning, workers) if isinstance(view, Rows) else fit_on_waves(view, tuning)
        if (imputed := imputed_mean(view)) is None:
            return fitted
        check = {"imputed_mean": (imputed.value, imputed.std_error(view.cluster))}
        return replace(fitted, estimate=replace(fitted.estimate, regression=fitted.estimate.regression | check))

    def header(self, estimate: MixtureEstimate, sample: Sample) -> list[str]:
        found = estimate.diagnostics
        return [
            *([] if sample.design.formula else [f"Observations: {found['n_rows']:,}"]),
            remarks.resolution_line(
                cast(float, each.diagnostics["resolution"]) for each in estimate.marginals or [estimate]
            ),
            *([] if estimate.marginals else remarks.noise_lines(found)),
            *remarks.stability_lines(found["stable_slopes_p"]),
            remarks.equal_slopes_line(found),
        ]

    def notes(self, estimate: MixtureEstimate, sample: Sample, draws: Draws | None) -> Iterator[Note]:
        found = estimate.diagnostics
        if not found["converged"]:
            yield Note(
                f"The fit did not converge in {estimate.tuning.max_iterations} iterations, so the density may be off.",
                warns=True,
                advice="Raise max_iterations, or compare with the default method.",
            )
        if estimate.tuning.slopes == "lasting":
            yield _lasting_note(found["stable_slopes_p"])
            if estimate.tuning.errors != "unstructured" and found["n_rows"] < FEW_ROWS * sample.counts.n_units:
                yield Note(
                    "With so few rows a unit, heavy-tailed errors make the density's variance and the units' intervals "
                    "too small. If the units share their waves, Panel.from_long and its default errors do better."
                )
        else:
            yield from remarks.stability_notes(found["stable_slopes_p"], sample)
        if sample.findings.switch:
            yield from _event_time_notes(estimate, sample)
        if sample.findings.is_heaped:
            yield Note(
                f"Many units report the same {sample.y} in every wave, as with rounded answers. The fit therefore "
                "takes slopes and errors as normal, which keeps the mean and the variance right."
            )
        marginals = estimate.marginals or [estimate]
        yield from remarks.by_slope(sample, (_slope_notes(each, sample) for each in marginals))
        if (
            sample.findings.common_x
            and estimate.tuning.errors == "ar1"
            and found["n_rows"] < TELLING_ROWS * sample.counts.n_units
        ):
            yield Note(
                f"Where {sample.findings.common_x[0]} is the same for all units, so few rows cannot tell "
                "correlated errors from differences in slopes, and the variance may be far too small.",
                warns=True,
                advice="Leave out errors=.",
            )
        if (
            not sample.findings.common_x and sample.counts.n_units >= remarks.FEW_UNITS
        ):  # few units have their own warning
            yield from remarks.few_stayers_notes(found["effective_stayers"])

    def varied(self, given: Mixture, chosen: Mixture, multiples: Multiples) -> Mixture:
        return replace(
            chosen,
            stayer_scale=cast(float, chosen.stayer_scale) * multiples.stayers,
            smoothing=cast(float, chosen.smoothing) * multiples.bandwidth,
        )

    def models(self, given: Mixture) -> dict[tuple[str, str], Mixture]:
        models = product(("ar1", "independent"), SLOPES)
        return {(errors, slopes): replace(given, errors=errors, slopes=slopes) for errors, slopes in models}

    def common_slope(self, view: Levels | Rows, chosen: Mixture) -> CommonSlope:
        return rows_step.common_slope(view, chosen) if isinstance(view, Rows) else waves_step.common_slope(view, chosen)

    def validation_tunings(self, view: Levels | Rows, given: Mixture) -> list[Mixture]:
        if isinstance(view, Rows):
            whole = rows_step.RowStart.of(view, given).choices.tuning
            chosen = replace(given, slopes=whole.slopes, errors=whole.errors)
        else:
            chosen = replace(given, slopes=waves_step.chosen_slopes(view, given))
        has_fallback = given.slopes is None and chosen.slopes == "lasting"
        return [chosen, replace(chosen, slopes="constant")] if has_fallback else [chosen]

    def validation_waves(self, given: Mixture) -> int:
        return 6 if given.slopes == "lasting" else 4

    def is_lasting(self, chosen: Mixture) -> bool:
        return chosen.slopes == "lasting"

    def view_to_split(self, panel: Panel, tuning: Mixture) -> Levels | Rows:
        return cleaned(panel.levels, tuning)

    def migrated(self, version: int, estimate: dict[str, Any], sample: dict[str, Any]) -> dict[str, Any]:
        return MIGRATIONS[version](estimate, sample)

    def unit_model_from_saved(self, content: Mapping[str, Any], design: Design) -> WaveModel | RowModel:
        model: WaveModel | RowModel
        match content:
            case {"kind": RowModel.kind}:
                model = rebuilt(RowModel, content, "unit_model")
            case {"kind": WaveModel.kind}:
                model = rebuilt(WaveModel, content, "unit_model")
            case _:
                raise FieldError("unit_model.kind", "is missing or unknown")
        check_shapes(model.shapes(design), "unit_model")
        return model
