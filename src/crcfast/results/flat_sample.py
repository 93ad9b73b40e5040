"""The sample as one flat object: files up to version 4 have it so, and the command's JSON still does."""

import re
from dataclasses import replace
from typing import Any, cast

from ..data.cautions import A_TOTAL
from ..data.design.covariates import UNNAMED, Covariates
from ..data.design.design import PERIOD, Design, Factor, Layout
from ..data.findings import Findings, Slip
from ..data.sample import Counts, Sample
from ..estimators.checks.wording import slip_text
from ..helpers.notes import Note
from ..helpers.records import plain

Content = dict[str, Any]
_SLIP = re.compile(r"(.*?) of unit (.*) in ((?:wave|row|one row).*) \((\d+) times\)", re.DOTALL)


def _plain(value: object) -> Content:
    return cast(Content, plain(value))


def flat(sample: Sample) -> Content:
    design, found = sample.design, sample.findings
    layout = design.layout
    long_table = {}
    if layout and not design.formula:
        index = {"id": layout.unit or None, "time": layout.time or None, "waves": None}
        index |= {"time_unit": layout.time_unit, "if_varying": layout.if_varying}  # type: ignore[dict-item]
        long_table = {"index": index, "missing": layout.missing}
    own = {
        name: value
        for name, value in (_plain(sample.counts) | _plain(found)).items()
        if name not in ("n_levels", "null_directions")
    }
    return own | {
        "y": sample.y,
        "x": sample.x,
        **{
            name: getattr(design, name) for name in ("waves", "random_controls", "cluster", "period_effects", "formula")
        },
        "controls": design.controls.names,
        "traits": design.traits.names,
        "control_bases": design.controls.bases,
        "trait_bases": design.traits.bases,
        "dummies": {
            name: each.variable_of(name)
            for each in (design.traits, design.controls)
            for name in (*each.names, *found.idle_dummies, *found.collinear_controls)
            if each.variable_of(name) != name
        },
        "layout": long_table,
        "time": design.time_name or None if design.formula else None,
        "absorbed": dict(zip(design.factor_names, sample.counts.n_levels, strict=True)),
        "cautions": [note.text for note in found.cautions],
        "mistyped": list(map(slip_text, found.mistyped)),
    }


def _covariates(old: Content, role: str) -> Covariates:
    """Version 2 names the dummies, and not their bases."""
    names = old.get(f"{role}s", [])
    sources = old.get("dummies", {})
    bases = old.get(f"{role}_bases")
    if bases is None:
        bases = {sources[name]: {} for name in names if name in sources}
        for name in (*names, *old.get("idle_dummies", ())):
            if sources.get(name) in bases:
                bases[sources[name]][name.removeprefix(f"{sources[name]}=")] = UNNAMED
    return Covariates(tuple(names), bases)


def _factor(name: str, time: str | None) -> Factor:
    has_every_time = time is not None and set(time.split(", ")) <= set(name.split("^"))
    return Factor(name, follows_time=has_every_time, has_every_time=has_every_time)


def _layout(old: Content, recipe: Content | None) -> Layout | None:
    if recipe:
        time = recipe["clock"]["columns"] if recipe["clock"] else ()
        return Layout(time=time, missing=recipe["missing"], if_varying=recipe["if_varying"])
    if old.get("formula"):
        return Layout(time=tuple(old["time"].split(", ")) if old["time"] else ())
    if not old.get("layout"):
        return None
    index = old["layout"]["index"]
    return Layout(
        index["id"] or (), index["time"] or (), index["time_unit"], old["layout"]["missing"], index["if_varying"]
    )


def _design(old: Content, x: list[str], recipe: Content | None) -> Content:
    absorbed = old.get("absorbed", {})
    design = Design(
        y=old["y"],
        x=tuple(x),
        controls=_covariates(old, "control"),
        traits=_covariates(old, "trait"),
        factors=tuple(_factor(name, old["time"]) if old["formula"] else PERIOD for name in absorbed),
        layout=_layout(old, recipe),
        **{
            name: old[name]
            for name in ("waves", "random_controls", "cluster", "period_effects", "formula")
            if name in old
        },
    )
    if not recipe:
        return _plain(design)
    formula = recipe["formula"] | {"has_older_meaning": True}
    return _plain(design) | {
        "coding": {"formula": formula, "categories": recipe["categories"], "states": recipe["states"], "dates": None},
        "clock": recipe["clock"] and recipe["clock"] | {"reading": None, "ranked": []},
    }


def _caution(text: str) -> Note:
    """Its first sentence is its finding."""
    finding, stop, advice = text.partition(". ")
    note = Note(finding + stop.strip(), warns=True, advice=advice)
    return replace(note, without_names=A_TOTAL) if finding.endswith("looks like a row of totals") else note


def _slip(text: str) -> Slip:
    regressor, unit, where, times = cast(re.Match[str], _SLIP.fullmatch(text)).groups()
    return Slip(regressor, unit, where, int(times))


def nested(old: Content, unit_model: Content) -> Content:
    """What an older sample lacks has a default that means what it did."""

    def part(defaults: object, **own: object) -> Content:
        return {name: old.get(name, default) for name, default in _plain(defaults).items()} | _plain(own)

    x = unit_model["step_one"]["encoding"]["x"] if unit_model.get("kind") == "rows" else old["x"]
    return {
        "design": _design(old, x, unit_model.get("recipe")),
        "counts": part(Counts(), n_levels=list(old.get("absorbed", {}).values())),
        "findings": part(
            Findings(),
            cautions=list(map(_caution, old.get("cautions", ()))),
            mistyped=list(map(_slip, old.get("mistyped", ()))),
        ),
        "slope": x.index(old["x"][0]) if len(old["x"]) < len(x) else None,
    }
