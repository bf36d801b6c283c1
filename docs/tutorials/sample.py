"""Write the simulated files that a tutorial starts from: python sample.py NAME"""

import argparse
from pathlib import Path

import numpy as np
import rasterio
import xarray as xr

import nlxr
from nlxr.simulation.series import simulate_series

SIDE = 320


def scene():
    nlxr.write(nlxr.simulate(SIDE, correlation=0.3, seed=1), "scene.tif")
    return "scene.tif"


def sentinel1():
    from sample_sentinel1 import write_dem, write_product

    return f"{write_product()} and {write_dem()}"


def series():
    stack = simulate_series(224, 9, looks=4, correlation=0.4, drift=0.15, seed=2).noisy
    nlxr.write(stack, "series/{date}_VV.tif")
    return "nine dates in series/"


def quadpol():
    matrix = nlxr.simulate(SIDE, modality="polsar", looks=2, seed=1).compute().nlsar.to_t3()
    nlxr.write(matrix, "T3", format="polsarpro")
    return "the folder T3"


def interferogram():
    first, second = nlxr.simulate(SIDE, modality="insar", slc=True, seed=1).compute().values()
    images = {"ifg": first * second.conj(), "amp1": abs(first), "amp2": abs(second)}
    for name, image in images.items():
        nlxr.write(image.rename(name), f"{name}.tif")
    return "ifg.tif, amp1.tif and amp2.tif"


def _arrive(dates):
    stack = simulate_series(160, 5, modality="dualpol", correlation=0.4, drift=0.3, events=False)
    nlxr.write(stack.noisy.isel(time=dates), "incoming/{date}_{polarisation}.tif")


def archive():
    _arrive([0, 1, 2, 3])
    return "four dates in incoming/"


def tonight():
    _arrive([4])
    return "a fifth date in incoming/"


def exports():
    """What SNAP and Earth Engine would write."""
    power = nlxr.simulate(256, modality="dualpol", looks=4.4, correlation=0.5, seed=1).compute()
    _write_dimap(power.rename(VV="Sigma0_VV", VH="Sigma0_VH"), Path("calibrated.dim"))

    angle = xr.zeros_like(power.VV) + np.linspace(38, 38.2, power.sizes["x"])
    bands = np.array([10 * np.log10(power.VV), 10 * np.log10(power.VH), angle], "float32")
    grid = {"crs": "EPSG:32631", "transform": rasterio.Affine(10, 0, 4e5, 0, -10, 5.4e6)}
    with rasterio.open("export.tif", "w", "GTiff", 256, 256, 3, dtype="float32", **grid) as file:
        file.write(bands)
        file.descriptions = "VV", "VH", "angle"
    return "calibrated.dim and export.tif"


def _write_dimap(ds, path):
    folder, rows, columns = path.with_suffix(".data"), ds.sizes["y"], ds.sizes["x"]
    folder.mkdir()
    files = bands = ""
    for index, (name, image) in enumerate(ds.items()):
        image.values.astype(">f4").tofile(folder / f"{name}.img")
        (folder / f"{name}.hdr").write_text(
            f"ENVI\nsamples = {columns}\nlines = {rows}\nbands = 1\nheader offset = 0\n"
            "data type = 4\ninterleave = bsq\nbyte order = 1\n"
        )
        number = f"<BAND_INDEX>{index}</BAND_INDEX>"
        files += f'<Data_File><DATA_FILE_PATH href="{folder}/{name}.hdr"/>{number}</Data_File>'
        bands += (
            f"<Spectral_Band_Info>{number}<BAND_NAME>{name}</BAND_NAME><DATA_TYPE>float32"
            "</DATA_TYPE><PHYSICAL_UNIT>intensity</PHYSICAL_UNIT></Spectral_Band_Info>"
        )
    path.write_text(
        f'<Dimap_Document name="{path}"><Raster_Dimensions><NCOLS>{columns}</NCOLS>'
        f"<NROWS>{rows}</NROWS></Raster_Dimensions><Data_Access>{files}</Data_Access>"
        f"<Image_Interpretation>{bands}</Image_Interpretation></Dimap_Document>"
    )


SAMPLES = {
    make.__name__: make
    for make in (scene, sentinel1, series, quadpol, interferogram, archive, tonight, exports)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=SAMPLES)
    try:
        print(f"Simulated {SAMPLES[parser.parse_args().name]()}.")
    except (nlxr.NlxrError, FileExistsError) as error:
        parser.exit(1, f"{error}\nTo repeat a tutorial, start in an empty folder.\n")
