"""How often each check of the design speaks on clean panels, and on panels that have its fault."""

import numpy as np
from long_tables import NOISE_PANELS
from pages import ACCURACY, publish
from runs import over_cells, over_seeds, percent
from support import planted
from support import study_designs as designs
from support.real_panels import held_out_table

import crcfast

WORDS = {  # by which each is known in a summary
    "x nearly alike for all": "nearly alike",
    "a delayed response": "also responds to the previous",
    "an effect that changes after adoption": "since it switched on",
    "an earlier y": "is an earlier",
    "a mistyped x": "looks mistyped",
    "the density and the moments disagree": "Report the moment estimate",
    "a shared shift": "shift together",
    "far-off slopes": "slopes far from the rest",
    "waves that differ in noise": "differs between waves",
}
FAULTY = {
    "x nearly alike for all": ("ages in whole years", designs.ages, {}),
    "a delayed response": ("a fifth more, a wave later", designs.delayed, {"later": 0.2}),
    "an effect that changes after adoption": ("it grows by a tenth each wave", designs.staggered, {"growth": 0.1}),
    "an earlier y": ("as x, in other units", designs.autoregression, {}),
    "a mistyped x": ("one is 30, where its sd is 1", designs.mistyped, {"value": 30}),
    "a shared shift": ("by 0.6 sd from the first wave to the last", designs.shared_drift, {"reach": 0.15}),
    "far-off slopes": ("2% lie 15 sd away", designs.far_units, {}),
}


def _said(panel):
    summary = " ".join(crcfast.fit(panel, method="mixture").summary().split())
    return [words in summary for words in WORDS.values()]


def _on_real_noise(seed, name, waves, shape, passing):
    wide = held_out_table(name).pivot(index="id", columns="wave", values=["y", "x"]).dropna()
    dy, dx = (np.diff(wide[each].to_numpy()[:, :waves]) for each in "yx")
    return _said(planted.plant(dy, dx, shape, seed, "own size", passing=passing).panel())


def _on_design(seed, design, options):
    return _said(design(seed, **options).panel())


def alarms():
    cells = [
        (name, waves, shape, passing)
        for name in NOISE_PANELS
        for waves in (5, 16)
        for shape, passing in zip(planted.SHAPES, (None, "each move", "drift"), strict=True)
    ]
    on_real_noise = over_cells(_on_real_noise, 4, cells).reshape(-1, len(WORDS))
    sound = [
        (designs.clean, {}),
        (designs.staggered, {"growth": 0}),
        (designs.growth, {"noise_sds": np.full(6, 0.6), "n": 600}),
    ]
    simulated = over_cells(_on_design, 60, sound)
    faulty = FAULTY | {
        "waves that differ in noise": (
            "its sd doubles over a growth curve",
            designs.growth,
            {"noise_sds": np.linspace(0.4, 0.8, 6), "n": 600},
        )
    }
    rows = [["check", "real noise", "free x", "staggered", "growth", "fault", "power"]]
    for k, check in enumerate(WORDS):
        rates = [percent(each[:, k]) for each in (on_real_noise, *simulated)]
        fault, *design = faulty.get(check, ("",))
        rows.append([check, *rates, fault, percent(over_seeds(_on_design, 30, *design)[:, k]) if design else ""])
    publish(ACCURACY, "alarms", rows)
