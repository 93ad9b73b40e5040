"""The mixture's part of a saved estimate, from each older version of the format to the next.

A part that is damaged is left for the reader to name.
"""

from typing import Any

from ...helpers.labels import digest
from ...helpers.records import FieldError
from .law.coefficients import INDEX_REACH
from .law.equations import OUTLIER_SHARE

Content = dict[str, Any]
NOISE_PARTS = 3  # with a logit, a mean and a log sd each
UNSEEN_EFFECT = 1e-12  # the period effect of a wave that no unit was observed in stays at zero


def _encoding(sample: Content, common: list[float]) -> Content:
    seen = [abs(effect) > UNSEEN_EFFECT for effect in common[: len(sample["waves"])]]
    return {"fitted_waves": seen if sum(seen) >= 2 else [True] * len(seen)}


def _features(old: Content, n_traits: int) -> Content:
    def standard(name: str) -> Content | None:
        return dict(zip(("mean", "sd"), old[key], strict=True)) if (key := f"{name} moments") in old else None

    def scores(name: str) -> Content:
        return dict(zip(("knots", "scores"), old[f"{name} scores"], strict=True))

    def ranked(name: str, rows: str) -> Content | None:
        return {"scores": scores(name), "standard": standard(rows)} if f"{name} scores" in old else None

    moves = {
        "size": scores("size"),
        "size_powers": standard("size powers"),
        "changes": standard("linear"),
        "traits": standard("traits"),
        "trait_ranks": [scores(f"trait {k}") for k in range(n_traits)],
        "trait_scores": standard("trait scores"),
        "round_size": {"correlation": old["move correlation"], "scores": scores("round size")}
        if old["noise model"][1]
        else None,
        "noise": standard("noise"),
    }
    slopes = {
        "size": standard("size"),
        "size_bumps": standard("size bumps"),
        "waves": standard("waves"),
        "noisiness": ranked("noisiness", "noisiness"),
        "noisiness_bumps": standard("noisiness bumps"),
        "change_bumps": ranked("change", "change bumps"),
        "precision": ranked("precision", "precision"),
        "signs": standard("signs"),
        "directions": standard("direction"),
    }
    return {"moves": moves, "slopes": slopes}


def _law(old: Content, n_components: int) -> Content:
    center, scale = old["standardization"]
    *coefficients, log_tail, skew = old["theta"]
    n_mean = len(old["mean covariance"])
    noise_start = len(coefficients) - 3 * NOISE_PARTS
    curve_start = noise_start - n_components
    return {
        "equations": {
            "center": center,
            "scale": scale,
            "total_variance": old["stray variance"],
            "stray_share": OUTLIER_SHARE,
            "usual_looseness": old["looseness"],
        },
        "coefficients": {
            "mean": coefficients[:n_mean],
            "spread": coefficients[n_mean:curve_start],
            "curve": coefficients[curve_start:noise_start],
            "noise": [coefficients[k : k + NOISE_PARTS] for k in range(noise_start, len(coefficients), NOISE_PARTS)],
            "passing": None,
            "log_tail": log_tail,
            "skew": skew,
        },
        "mean_covariance": old["mean covariance"],
    }


def _named_fields(old: Content, sample: Content, n_components: int) -> Content:
    """Version 2 has the unit model as one dict of arrays."""
    try:
        inverse_freedom, slope_variance = old["shared scalars"]
        return {
            "encoding": _encoding(sample, old["common"]),
            "scales": dict(zip(("removed", "y_unit", "x_unit"), old["start"], strict=True)),
            "step_one": {
                "covariance": old["covariance"],
                "common": old["common"],
                "noise": {
                    "coefficients": old["noise coefficients"],
                    "freedom": 1 / inverse_freedom if inverse_freedom else None,
                },
                "mean": old["moment mean"],
                "slope_variance": slope_variance,
                "passing": 0.0,
            },
            "features": _features(old, len(sample["traits"])),
            "law": _law(old, n_components),
        }
    except KeyError as error:
        raise FieldError(f"unit_model.{error.args[0]}", "is missing") from None


def _from_version_2(estimate: Content, sample: Content) -> Content:
    """It took slopes as constant."""
    model = _named_fields(estimate["unit_model"], sample, estimate["tuning"]["n_components"])
    return estimate | {"unit_model": model, "tuning": estimate["tuning"] | {"slopes": "constant"}}


def _from_version_3(estimate: Content, sample: Content) -> Content:
    """It took waves alone."""
    model = estimate["unit_model"] | {"kind": "waves"}
    if isinstance(scales := model.get("scales"), dict) and isinstance(law := model.get("law"), dict):
        model["scales"] = scales | {"shift": 0.0}
        model["law"] = law | {"common_loads": None}
        if isinstance(coefficients := law.get("coefficients"), dict):
            model["law"]["coefficients"] = coefficients | {"reach": INDEX_REACH}
    return estimate | {"unit_model": model, "tuning": estimate["tuning"] | {"errors": "unstructured"}}


def _from_version_4(estimate: Content, sample: Content) -> Content:
    """Its unit model had the levels' labels, and its own copy of what is now the sample's design."""
    model = estimate["unit_model"]
    if model["kind"] == "waves":
        return estimate | {"unit_model": model | {"fitted_waves": model["encoding"]["fitted_waves"]}}
    factors = [factor | {"levels": list(map(digest, factor["levels"]))} for factor in model["step_one"]["factors"]]
    step_one = model["step_one"] | {"factors": factors, "by_least_squares": []}
    return estimate | {"unit_model": model | {"step_one": step_one}}


MIGRATIONS = {2: _from_version_2, 3: _from_version_3, 4: _from_version_4}
