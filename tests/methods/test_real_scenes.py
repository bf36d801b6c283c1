import numpy as np
import pytest

import nlxr


def test_a_flat_ground_range_scene_gains_its_looks_with_no_argument(data):
    scene = nlxr.open(next((data / "s1-grd-amplitude-flat").glob("*.tif*"))).load()
    (name,) = scene.data_vars
    result = scene.nlsar.denoise(diagnostics=True)
    power = result[name].values ** 2
    looks = power.mean() ** 2 / power.var()
    assert looks >= 600
    # So little speckle is left that the ground's own variance lowers the measured looks.
    assert 1 / 1.5 < float(result.enl.median()) / looks < 2.2
    assert power.mean() == pytest.approx(float((scene[name] ** 2).mean()), rel=0.01)


@pytest.mark.parametrize("preset", ["fast", "balanced", "best"])
def test_a_town_keeps_its_power(data, preset):
    image = next(iter(nlxr.open(next(data.glob("uavsar/*.h5"))).data_vars.values()))
    power = np.abs(image.values.squeeze()) ** 2
    result = nlxr.denoise(power, looks=1, domain="intensity", preset=preset)
    assert result.sum() == pytest.approx(power.sum(), rel=0.01)


@pytest.mark.parametrize("preset", ["fast", "balanced", "best"])
def test_what_is_removed_from_single_look_fields_is_speckle(data, preset):
    power = np.load(data / "s1-slc-amplitude" / "lely.npy")[300:, 300:] ** 2
    ratio = power / nlxr.denoise(power, looks=1, domain="intensity", preset=preset)
    assert 0.93 < ratio.mean() < 1.02
    assert 0.7 < ratio.var() < 1.1
