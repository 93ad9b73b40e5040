"""Files that 392f42f wrote open whole, and score and predict as they did."""

import gzip

import numpy as np
import pytest
from support.version_4 import FITS, FOLDER

import crcfast


def opened(name, folder):
    path = folder / f"{name}.json"
    path.write_bytes(gzip.decompress((FOLDER / f"{name}.json.gz").read_bytes()))
    return crcfast.load(path)


@pytest.mark.parametrize("name", FITS)
def test_the_numbers_and_the_summary_are_as_they_were(name, tmp_path):
    expected = np.load(FOLDER / f"{name}.npz")
    result = opened(name, tmp_path)
    assert result.summary() == expected["summary"].item()
    result.save(tmp_path / "again.json")
    for each in (result, crcfast.load(tmp_path / "again.json")):
        for part, values in FITS[name].numbers(each).items():
            np.testing.assert_allclose(values, expected[part], rtol=1e-6, atol=1e-6, err_msg=part)
