"""Results as versioned JSON. docs/format.md describes the file."""

import hashlib
import json
import math
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..data.panel import Description
from ..distributions.joint_sieve import JointDensities
from ..distributions.sieve import Densities
from ..estimators.adaptive.tuning import Adaptive
from ..estimators.estimate import Estimate, Histogram, Scores
from ..estimators.paper.tuning import CrossValidation, Paper
from ..helpers.atomic import PathLike, write_atomically
from ..helpers.errors import DataError
from .base import Fitted
from .joint import JointResult
from .result import Result

FORMAT, VERSION = "crcfast-result", 1


def plain(value: Any) -> Any:
    """Strict JSON values. Anything that is not finite becomes null."""
    if is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, np.ndarray | np.generic):
        return (
            {"real": plain(value.real), "imag": plain(value.imag)} if np.iscomplexobj(value) else plain(value.tolist())
        )
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _checksum(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def save(result: Fitted, path: PathLike) -> None:
    parts = {"sample": result._sample, "estimate": result._estimate, "draws": result._draws}
    content = plain({"method": result._method, "n_boot": result._n_boot, **parts})
    document = {"format": FORMAT, "version": VERSION, "sha256": _checksum(content), "result": content}
    write_atomically(path, json.dumps(document, allow_nan=False).encode() + b"\n")


def _restored(content: dict[str, Any], *arrays: str) -> dict[str, Any]:
    """Lists become tuples, or under the given names arrays, where null is an infeasible score."""
    restored = {key: tuple(value) if isinstance(value, list) else value for key, value in content.items()}
    for name in arrays:
        array = np.array(content[name], float)
        restored[name] = np.where(np.isnan(array), np.inf, array)
    return restored


def _densities(content: dict[str, Any]) -> Any:
    kind: Any = Densities if "limits" in content else JointDensities
    return kind(**_restored(content, "coefficients", "center", "width"))


def _estimate(content: dict[str, Any], method: str) -> Estimate:
    tuning, cv, cf = content["tuning"], content["cv"], content["first_stage"]
    if method == "paper":
        tuning = Paper(**{**tuning, "cv": tuning["cv"] and CrossValidation(**tuning["cv"])})
    return Estimate(
        density=_densities(content["density"]),
        tuning=tuning if method == "paper" else Adaptive(**tuning),
        frequencies=np.array(content["frequencies"], float),
        first_stage=np.array(cf["real"], float) + 1j * np.array(cf["imag"], float),
        cv=cv and Scores(**_restored(cv, "score", "std_error")),
        diagnostics=_restored(content["diagnostics"]),
        changes=Histogram(**_restored(content["changes"], "edges", "shares")),
        regression=_restored(content["regression"]),
        marginals=tuple(_estimate(marginal, method) for marginal in content["marginals"]),
    )


def load(path: PathLike) -> Any:
    """Read a `Result` or `JointResult` that `save` wrote. No code in the file is run."""
    damaged = f"{path} is damaged or was not written by crcfast. Restore it from a copy, or fit and save again."
    try:
        document = json.loads(Path(path).expanduser().read_bytes())
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except (ValueError, RecursionError):
        raise DataError(damaged) from None
    if not isinstance(document, dict) or document.get("format") != FORMAT or type(document.get("version")) is not int:
        raise DataError(damaged)
    if document["version"] > VERSION:
        raise DataError(
            f"{path} has format version {document['version']}, newer than the version {VERSION} that this crcfast "
            "reads. Upgrade crcfast."
        )
    content = document.get("result")
    if document["version"] != VERSION or not isinstance(content, dict) or document.get("sha256") != _checksum(content):
        raise DataError(damaged)
    try:
        estimate = _estimate(content["estimate"], content["method"])
        sample, draws = (Description(**_restored(content["sample"])), content["draws"] and _densities(content["draws"]))
        return (JointResult if estimate.marginals else Result)(estimate, sample, draws, content["n_boot"])
    except (KeyError, TypeError, ValueError) as error:
        raise DataError(damaged) from error
