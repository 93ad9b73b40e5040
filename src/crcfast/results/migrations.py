"""From each older version of the saved format to the next."""

from collections.abc import Callable
from typing import Any

from ..estimators.mixture.law.coefficients import INDEX_REACH
from ..estimators.mixture.version_2 import named_fields

Content = dict[str, Any]


def _from_version_1(content: Content) -> Content:
    """Version 1 knew Hermite sieves alone, and did not tag them. Its `Adaptive` took the noise as constant,
    and did not shrink its covariance."""
    implied = {"noise_model": "constant", "shrinkage": 0.0} if content["method"] == "adaptive" else {}

    def tagged(density: Content) -> Content:
        return {"kind": "hermite" if "limits" in density else "joint hermite", **density}

    def estimate(old: Content) -> Content:
        return {
            **old,
            "tuning": old["tuning"] | implied,
            "noise": None,
            "unit_model": None,
            "freedom": None,
            "density": tagged(old["density"]),
            "first_stage": {"frequencies": old["frequencies"], "values": old["first_stage"]},
            "marginals": [estimate(marginal) for marginal in old["marginals"]],
        }

    draws = content["draws"] and {"density": tagged(content["draws"]), "variance_share": None}
    return {**content, "estimate": estimate(content["estimate"]), "draws": draws}


def _from_version_2(content: Content) -> Content:
    """Version 2 had no test of stable slopes, and its mixture took them as constant."""
    untested = {"stable_slopes_p": None}
    if content["method"] == "averages":
        return {**content, "averages": content["averages"] | untested}

    def estimate(old: Content) -> Content:
        return {**old, "diagnostics": old["diagnostics"] | untested, "marginals": list(map(estimate, old["marginals"]))}

    new = estimate(content["estimate"])
    if content["method"] == "mixture":
        new["unit_model"] = named_fields(new["unit_model"], content["sample"], new["tuning"]["n_components"])
        new["tuning"] = new["tuning"] | {"slopes": "constant"}
    return {**content, "estimate": new, "nudges": None}


def _from_version_3(content: Content) -> Content:
    """Version 3's mixture took waves alone. What version 4 adds to the sample has defaults that mean what it did.

    A part of the unit model that is damaged is left for the reader to name.
    """
    if content["method"] != "mixture":
        return content
    old = content["estimate"]
    model = old["unit_model"] | {"kind": "waves"}
    if isinstance(scales := model.get("scales"), dict) and isinstance(law := model.get("law"), dict):
        model["scales"] = scales | {"shift": 0.0}
        model["law"] = law | {"common_loads": None}
        if isinstance(coefficients := law.get("coefficients"), dict):
            model["law"]["coefficients"] = coefficients | {"reach": INDEX_REACH}
    return {**content, "estimate": old | {"tuning": old["tuning"] | {"errors": "unstructured"}, "unit_model": model}}


def _from_version_4(content: Content) -> Content:
    model = content["method"] == "mixture" and content["estimate"]["unit_model"]
    if model and model.get("recipe"):
        model["recipe"]["formula"]["has_older_meaning"] = True
    return content


MIGRATIONS: dict[int, Callable[[Content], Content]] = {
    1: _from_version_1,
    2: _from_version_2,
    3: _from_version_3,
    4: _from_version_4,
}
