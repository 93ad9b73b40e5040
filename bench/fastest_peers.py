"""`regress` beside the fastest fits of lme4's model, in turn and in one run."""

import warnings
from importlib.metadata import version
from timeit import timeit

import glmm
import mixedlm_rs
import numpy as np
from mixed_models import has_lme4, lme4_version, lmer
from pages import publish
from speed_designs import LONG, speed_table

import crcfast

ROUNDS = 3
SEED = 11  # as in test_long_speed.py
SIZES = (*LONG, (200_000, 5, 1))


def _row(size):
    table = speed_table("normal", *size, seed=SEED)
    slopes = ["x", "x2"][: size[2]]
    terms = " + ".join(slopes)
    theirs = f"y ~ {terms} + (1 + {terms} | id)"
    labelled = table.astype({"id": "category"})
    fits = (
        lambda: crcfast.regress(f"y ~ 1 | id[{', '.join(slopes)}]", table, time="wave", n_threads=2),
        lambda: glmm.fit(labelled, theirs),
        lambda: mixedlm_rs.mixedlm(f"y ~ {terms}", table, groups="id", re_formula=f"~{terms}").fit(),
    )
    ours, *peers = np.min([[timeit(fit, number=1) for fit in fits] for _ in range(ROUNDS)], axis=0)
    if has_lme4():
        peers.append(lmer(table, ROUNDS, theirs)[0])
    return ["{:,} × {}, {}".format(*size), f"{ours:.2f} s", *(f"{each:.2f} s ({each / ours:.2g})" for each in peers)]


warnings.simplefilter("ignore")
names = [f"{name} {version(name)}" for name in ("glmm", "mixedlm-rs")] + [f"lme4 {lme4_version()}"] * has_lme4()
publish("performance.md", "fastest peers", [["units × rows, slopes", "crcfast", *names], *map(_row, SIZES)])
