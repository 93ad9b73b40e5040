"""From each older version of the saved format to the next."""

from collections.abc import Callable
from typing import Any

from ..estimators.registry import ESTIMATORS
from .flat_sample import nested

Content = dict[str, Any]
AVERAGES = "averages"  # the method of a saved `Averages`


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


def _with_own_part(version: int, content: Content) -> Content:
    estimate = ESTIMATORS[content["method"]].migrated(version, content["estimate"], content["sample"])
    return content | {"estimate": estimate}


def _from_version_2(content: Content) -> Content:
    """Version 2 had no test of stable slopes."""
    untested = {"stable_slopes_p": None}
    if content["method"] == AVERAGES:
        return {**content, "averages": content["averages"] | untested}

    def estimate(old: Content) -> Content:
        return {**old, "diagnostics": old["diagnostics"] | untested, "marginals": list(map(estimate, old["marginals"]))}

    return _with_own_part(2, {**content, "estimate": estimate(content["estimate"]), "nudges": None})


def _from_version_3(content: Content) -> Content:
    """What version 4 adds to the sample has defaults that mean what version 3 did."""
    return content if content["method"] == AVERAGES else _with_own_part(3, content)


def _from_version_4(content: Content) -> Content:
    """Version 4 had the sample as one flat object, and what reads a formula's table in the unit model."""
    if content["method"] == AVERAGES:
        return content | {"averages": content["averages"] | {"sample": nested(content["averages"]["sample"], {})}}
    return _with_own_part(4, content) | {"sample": nested(content["sample"], content["estimate"]["unit_model"] or {})}


MIGRATIONS: dict[int, Callable[[Content], Content]] = {
    1: _from_version_1,
    2: _from_version_2,
    3: _from_version_3,
    4: _from_version_4,
}
