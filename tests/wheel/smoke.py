"""Run against an installed wheel that has only the required dependencies."""

import pickle
import tempfile
from importlib import resources
from importlib.util import find_spec
from pathlib import Path

import crcfast

crcfast.show_config()
assert "site-packages" in crcfast.__file__
assert resources.files("crcfast").joinpath("py.typed").is_file()

panel = crcfast.simulate.draw("a")
for method in ("adaptive", "mixture", crcfast.simulate.paper_settings("a")):
    result = crcfast.fit(panel, method=method, n_boot=20)
    assert abs(result.median()) < 0.3
    assert "variance" in result.summary()
    assert "toprule" in crcfast.table(result, "latex")
    assert pickle.loads(pickle.dumps(result)).var() == result.var()

familiar = crcfast.averages(crcfast.simulate.draw("a", periods=3))
assert "mean_group" in crcfast.table([familiar, result])

with tempfile.TemporaryDirectory() as folder:
    result.save(Path(folder) / "result.json")
    assert crcfast.load(Path(folder) / "result.json").var() == result.var()

for package, feature in (("pandas", result.tidy), ("matplotlib", result.plot)):
    assert find_spec(package) is None
    try:
        feature()
    except ImportError as error:
        assert package in str(error) and "crcfast[all]" in str(error)
    else:
        raise AssertionError(f"{package} is absent, yet nothing complained")
print("The wheel works.")
