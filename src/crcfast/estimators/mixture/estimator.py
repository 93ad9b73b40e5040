"""`Mixture` as the registry sees it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, cast

from ...data.panel import Panel
from ...data.sample import Sample
from ...data.views import Levels
from ...helpers.errors import CrcError, IdentificationError
from ...helpers.records import check_shapes, rebuilt
from ...helpers.workers import Workers
from .. import remarks
from ..checks.regressors import check_count
from ..estimate import Draws, Estimate, Note
from ..linear import first_collinear
from ..protocol import CommonSlope, Estimator, Fit, Multiples
from .diagnostics import MixtureDiagnostics
from .tuning import Mixture
from .wave_fit import fit_on_waves
from .wave_model import WaveModel
from .waves.step_one import chosen_slopes, common_slope

MixtureEstimate = Estimate[Mixture, MixtureDiagnostics]
MAX_TRAITS = 100  # with their dummies; each adds to every unit's work


def _lasting_note(stable_p: float | None) -> Note:
    text = "The density, the variances and the test of equal slopes are about the part of each unit's slope that lasts."
    if stable_p is None:
        text += " With so few waves, some of what passes stays in it."
    elif stable_p < remarks.TEST_LEVEL:
        text += " Slopes also have a part that passes; a curved response or a mismeasured x looks the same."
    return Note(text)


class MixtureEstimator(Estimator[Levels, Mixture, MixtureDiagnostics]):
    name = "mixture"
    tuning_type = Mixture
    has_unit_slopes = True
    floor_legend = "The data cannot tell this from zero. A mixture has some width even where all slopes are equal."

    def view(self, panel: Panel) -> Levels:
        if panel.given.n_slopes > 1 or panel.given.about.random_controls:
            raise CrcError(
                'The mixture estimator takes one slope and no random controls. Use the default, method="adaptive", '
                "or pass the other variables as controls=."
            )
        return panel.levels

    def check(self, view: Levels, tuning: Mixture) -> None:
        check_count(view)
        names = view.about.traits
        if len(names) > MAX_TRAITS:
            raise CrcError(f"The traits make {len(names)} columns; the limit is {MAX_TRAITS}. Merge some categories.")
        if not names or not len(traits := view.units.traits[view.movers()]):
            return
        differences = traits - traits[0]
        if (place := first_collinear(differences.T @ differences, 0)) is not None:
            raise IdentificationError(
                f"Among the units whose x moves, the trait {view.about.dummies.get(names[place], names[place])} is the "
                "same for all, or follows from the other traits. Leave it out."
            )

    def fit(self, view: Levels, tuning: Mixture, seed: int, workers: Workers) -> Fit:
        return fit_on_waves(view, tuning)

    def header(self, estimate: MixtureEstimate) -> list[str]:
        found = estimate.diagnostics
        return [
            f"Observations: {found['n_rows']:,}",
            remarks.tuning_line(estimate.tuning, ("slopes", "noise_model", "n_components", "smoothing")),
            remarks.resolution_line([found["resolution"]]),
            *remarks.noise_lines(found),
            *remarks.stability_lines(found["stable_slopes_p"]),
            remarks.equal_slopes_line(found),
        ]

    def notes(self, estimate: MixtureEstimate, sample: Sample, draws: Draws | None) -> Iterator[Note]:
        found = estimate.diagnostics
        if not found["converged"]:
            yield Note(
                f"The fit did not converge in {estimate.tuning.max_iterations} iterations, so the density may be off. "
                "Raise max_iterations, or compare with the default method.",
                warns=True,
            )
        if estimate.tuning.slopes == "lasting":
            yield _lasting_note(found["stable_slopes_p"])
        else:
            yield from remarks.stability_notes(found["stable_slopes_p"], sample)
        if sample.is_heaped:
            yield Note(
                f"Many units report the same {sample.y} in every wave, as with rounded answers. The fit therefore "
                "takes slopes and noise as normal, which keeps the mean and the variance right."
            )
        assumed = "a normal shape" if sample.is_heaped else "a smooth shape with one peak"
        yield from remarks.shape_notes(found, assumed)
        yield from remarks.disagreements(estimate, sample.x[0])
        if (found["noise_test_p"] or 0) < remarks.TEST_LEVEL and not sample.has_atom:  # an atom has its own warning
            corrected = estimate.tuning.noise_model != "constant"
            yield from remarks.noise_notes(
                found, corrected=corrected, remedy="Leave noise_model out to correct for it."
            )
        if count := found["exact_stayers"]:
            yield remarks.exact_stayer_note(count, 1)
        if not sample.common_x:
            yield from remarks.few_stayers_notes(found["effective_stayers"])

    def varied(self, given: Mixture, chosen: Mixture, multiples: Multiples) -> Mixture:
        return replace(
            chosen,
            stayer_scale=cast(float, chosen.stayer_scale) * multiples.stayers,
            smoothing=cast(float, chosen.smoothing) * multiples.bandwidth,
        )

    def common_slope(self, view: Levels, chosen: Mixture) -> CommonSlope:
        return common_slope(view, chosen)

    def validation_tunings(self, view: Levels, given: Mixture) -> list[Mixture]:
        chosen = replace(given, slopes=chosen_slopes(view, given))
        has_fallback = given.slopes is None and chosen.slopes == "lasting"
        return [chosen, replace(chosen, slopes="constant")] if has_fallback else [chosen]

    def validation_waves(self, given: Mixture) -> int:
        return 6 if given.slopes == "lasting" else 4

    def is_lasting(self, chosen: Mixture) -> bool:
        return chosen.slopes == "lasting"

    def unit_model_from_saved(self, content: Mapping[str, Any]) -> WaveModel:
        model = rebuilt(WaveModel, content, "unit_model")
        check_shapes(model.shapes(), "unit_model")
        return model
