"""Records as versioned JSON. docs/format.md describes the file."""

import hashlib
import json
import math
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..data.sample import Sample
from ..distributions.kinds import KINDS
from ..distributions.protocol import Stack
from ..estimators.estimate import AnyEstimate, Draws, Estimate, Histogram, NoiseCurve, Nudges, Scores, Spectrum
from ..estimators.protocol import AnyEstimator
from ..estimators.registry import ESTIMATORS
from ..helpers.atomic import PathLike, write_atomically
from ..helpers.errors import DataError
from .migrations import MIGRATIONS, Content
from .record import Record

FORMAT, VERSION = "crcfast-result", 5


def plain(value: object) -> object:
    """Strict JSON values. Anything that is not finite becomes null."""
    if is_dataclass(value):
        tag = {"kind": value.kind} if hasattr(value, "kind") else {}
        return tag | {field.name: plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, np.ndarray | np.generic):
        if np.iscomplexobj(value):
            return {"real": plain(np.real(value)), "imag": plain(np.imag(value))}
        return value.tolist() if np.isfinite(value).all() else plain(value.tolist())
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _checksum(content: object) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def write(path: PathLike, saved: object) -> None:
    content = plain(saved)
    document = {"format": FORMAT, "version": VERSION, "sha256": _checksum(content), "result": content}
    write_atomically(path, json.dumps(document, allow_nan=False).encode() + b"\n")


def damaged(path: PathLike, fault: str = "") -> DataError:
    what = f": {fault}" if fault else " or was not written by crcfast"
    return DataError(f"{path} is damaged{what}. Restore it from a copy, or fit and save again.")


def read(path: PathLike) -> Content:
    """What `write` saved, brought up to the current version."""
    try:
        document = json.loads(Path(path).expanduser().read_bytes())
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except (ValueError, RecursionError):
        raise damaged(path) from None
    if not isinstance(document, dict) or document.get("format") != FORMAT or type(document.get("version")) is not int:
        raise damaged(path)
    version, content = document["version"], document.get("result")
    if version > VERSION:
        raise DataError(
            f"{path} has format version {version}, newer than the version {VERSION} that this crcfast "
            "reads. Upgrade crcfast."
        )
    if version < 1 or not isinstance(content, dict) or document.get("sha256") != _checksum(content):
        raise damaged(path)
    for older in range(version, VERSION):
        content = MIGRATIONS[older](content)
    return content


def restored(content: Content, *arrays: str) -> dict[str, Any]:
    """Lists become tuples, or under the given names arrays, where null is an infeasible score."""
    values = {key: tuple(value) if isinstance(value, list) else value for key, value in content.items()}
    for name in arrays:
        array = np.array(content[name], float)
        values[name] = np.where(np.isnan(array), np.inf, array)
    return values


def _stack(content: Content) -> Stack:
    values = restored(content, "coefficients", "center", "width")
    return KINDS[values.pop("kind")](**values)


def _spectrum(content: Content) -> Spectrum:
    real, imag = (np.array(content["values"][part], float) for part in ("real", "imag"))
    return Spectrum(np.array(content["frequencies"], float), real + 1j * imag)


def _estimate(content: Content, estimator: AnyEstimator, has_unit_model: bool) -> AnyEstimate:
    return Estimate(
        density=_stack(content["density"]),
        tuning=estimator.from_saved(content["tuning"]),
        diagnostics=restored(content["diagnostics"]),
        changes=Histogram(**restored(content["changes"], "edges", "shares")),
        regression=restored(content["regression"]),
        freedom=content["freedom"],
        first_stage=content["first_stage"] and _spectrum(content["first_stage"]),
        cv=content["cv"] and Scores(**restored(content["cv"], "score", "std_error")),
        noise=content["noise"] and NoiseCurve(**restored(content["noise"], *content["noise"])),
        unit_model=estimator.unit_model_from_saved(content["unit_model"]) if has_unit_model else None,
        marginals=tuple(_estimate(marginal, estimator, has_unit_model=False) for marginal in content["marginals"]),
    )


def _draws(content: Content) -> Draws:
    share = content["variance_share"]
    return Draws(_stack(content["density"]), share and np.array(share, float))


def as_record(content: Content) -> Record:
    estimator = ESTIMATORS[content["method"]]
    estimate = _estimate(content["estimate"], estimator, estimator.has_unit_slopes)
    draws = content["draws"] and _draws(content["draws"])
    nudges = content["nudges"] and Nudges(_stack(content["nudges"]["density"]), content["nudges"]["step"])
    return Record(content["method"], estimate, Sample(**restored(content["sample"])), draws, content["n_boot"], nudges)
