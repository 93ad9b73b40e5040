"""Records as versioned JSON. docs/format.md describes the file."""

import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np

from ..data.design.design import Design
from ..data.sample import Sample
from ..distributions.kinds import KINDS
from ..distributions.protocol import Stack
from ..estimators.estimate import AnyEstimate, Draws, Estimate, Histogram, NoiseCurve, Nudges, Scores, Spectrum
from ..estimators.protocol import AnyEstimator
from ..estimators.registry import ESTIMATORS
from ..helpers.atomic import PathLike, write_atomically
from ..helpers.errors import DataError
from ..helpers.records import plain, rebuilt
from .migrations import MIGRATIONS, Content
from .record import Record

FORMAT, VERSION = "crcfast-result", 5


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


def _estimate(content: Content, estimator: AnyEstimator, design: Design | None) -> AnyEstimate:
    """It has a unit model if the `design` for one is given."""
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
        unit_model=estimator.unit_model_from_saved(content["unit_model"], design) if design else None,
        marginals=tuple(_estimate(marginal, estimator, design=None) for marginal in content["marginals"]),
    )


def _draws(content: Content) -> Draws:
    share = content["variance_share"]
    return Draws(_stack(content["density"]), share and np.array(share, float))


def as_record(content: Content) -> Record:
    estimator = ESTIMATORS[content["method"]]
    sample = rebuilt(Sample, content["sample"], "sample")
    estimate = _estimate(content["estimate"], estimator, sample.design if estimator.has_unit_slopes else None)
    draws = content["draws"] and _draws(content["draws"])
    nudges = content["nudges"] and Nudges(_stack(content["nudges"]["density"]), content["nudges"]["step"])
    return Record(content["method"], estimate, sample, draws, content["n_boot"], nudges)
