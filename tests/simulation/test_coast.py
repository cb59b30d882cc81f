"""The made-up coast that `--reflectivity example` asks for."""

from pathlib import Path

import numpy as np
import pytest

import gpusar
from gpusar.simulation.coast import coast, is_example
from gpusar.simulation.sentinel1 import SimulatedProduct


def test_each_seed_gives_its_own_coast_with_sea_and_land():
    first, again, other = (coast((200, 300), seed) for seed in (0, 0, 1))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    for each in first, other:
        assert 0.1 < np.mean(each < 10**-1.8) < 0.7


def test_a_file_of_the_same_name_comes_first(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert [is_example(each) for each in ("example", Path("example"), np.ones((2, 2)))] == [True, True, False]
    Path("example").touch()
    assert not is_example("example")


def test_the_word_stands_for_the_coast_of_the_seed():
    settings = {"pulse": 8.5e-6, "lines": 500, "samples": 320, "seed": 3}
    (named,), (given,) = (
        gpusar.simulate_scene("sir-c-c", reflectivity=each, **settings) for each in ("example", coast((640, 640), 3))
    )
    np.testing.assert_allclose(named.raw.data, given.raw.data, atol=1e-3)


def test_sentinel1_takes_it_too_and_can_keep_one_sub_swath():
    product = SimulatedProduct({"sensor": "sentinel-1", "swath": "IW2", "reflectivity": Path("example")})
    assert ({name for name, _ in product.targets}, product.notes) == ({"IW2"}, [])
    with pytest.raises(gpusar.InputError, match="iw1"):
        SimulatedProduct({"sensor": "sentinel-1", "swath": "EW1"})
