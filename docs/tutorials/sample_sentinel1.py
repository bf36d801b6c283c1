"""A small simulated Sentinel-1 GRD over a hill, with as much annotation as nlxr and sarsen read.

The satellite flies a straight line over a plane that touches the ellipsoid at Rome.
"""

import zipfile
from pathlib import Path

import numpy as np
import rasterio
from pyproj import Transformer
from rasterio.control import GroundControlPoint
from rasterio.io import MemoryFile

import nlxr

NAME, STEM = "S1A_IW_GRDH_sample", "s1a-iw-grd-vv-20240103t170000-20240103t170001-001"
LONGITUDE, LATITUDE, HEADING, INCIDENCE = 12.5, 41.9, np.radians(-12), np.radians(38)
SIDE, SPACING, ALTITUDE, SPEED, LIGHT = 640, 10.0, 700e3, 7000.0, 299_792_458
START = np.datetime64("2024-01-03T17:00:00", "us")
# The calibration table for beta0, and the thermal noise in squared digital numbers.
GAIN, NOISE = 474.0, 1200.0

# Metres from the scene's centre of each row along the track, and of each column across it.
METRES = (np.arange(SIDE) - SIDE / 2) * SPACING
TO_NADIR = ALTITUDE * np.tan(INCIDENCE)
TO_EARTH = Transformer.from_crs("EPSG:4979", "EPSG:4978", always_xy=True)
CENTRE = np.array(TO_EARTH.transform(LONGITUDE, LATITUDE, 0))
UP = np.array(TO_EARTH.transform(LONGITUDE, LATITUDE, 1)) - CENTRE
EAST = np.array([-np.sin(np.radians(LONGITUDE)), np.cos(np.radians(LONGITUDE)), 0])
ALONG = np.cos(HEADING) * np.cross(UP, EAST) + np.sin(HEADING) * EAST
ACROSS = np.cross(ALONG, UP)


def height(along, across):
    return 430 * np.exp(-((along / 1100) ** 2 + (across / 620) ** 2))


def slant_range(across, height=0):
    return np.hypot(TO_NADIR + across, ALTITUDE - height)


def time_of(row):
    return START + np.timedelta64(round(row * SPACING / SPEED * 1e6), "us")


def digital_numbers():
    """Slopes that face the radar are squeezed into fewer pixels, and so are brighter."""
    gamma0 = nlxr.simulate(SIDE, speckle=False, seed=1).VV.values[::-1] / np.cos(INCIDENCE)
    beta0 = np.empty_like(gamma0)
    for row, along in enumerate(METRES):
        heights = height(along, METRES)
        ranges = slant_range(METRES, heights)
        lit = np.gradient(METRES * np.cos(INCIDENCE) + heights * np.sin(INCIDENCE))
        beta0[row] = np.interp(slant_range(METRES), ranges, gamma0[row] * lit / np.gradient(ranges))
    power = nlxr.simulate(truth=beta0 * GAIN**2 + NOISE, looks=4.4, correlation=0.5)
    return np.sqrt(power).round().astype("uint16")


def grid_points():
    for row in np.linspace(0, SIDE - 1, 4).astype(int):
        for column in np.linspace(0, SIDE - 1, 4).astype(int):
            place = CENTRE + METRES[row] * ALONG + METRES[column] * ACROSS
            longitude, latitude, _ = TO_EARTH.transform(*place, direction="INVERSE")
            yield GroundControlPoint(row, column, longitude, latitude, 0)


def xml(content):
    """Each key is a tag, with any attributes. A list repeats its tag."""
    if not isinstance(content, dict):
        return " ".join(map(str, np.ravel(content)))
    return "".join(
        f"<{tag}>{xml(each)}</{tag.split()[0]}>"
        for tag, value in content.items()
        for each in (value if isinstance(value, list) else [value])
    )


def state_vector(row):
    position = CENTRE + (row - SIDE / 2) * SPACING * ALONG - TO_NADIR * ACROSS + ALTITUDE * UP
    vectors = {"position": position, "velocity": SPEED * ALONG}
    return {"time": time_of(row), "frame": "Earth Fixed"} | {
        name: dict(zip("xyz", vector, strict=True)) for name, vector in vectors.items()
    }


def annotation():
    ground, ranges = METRES - METRES[0], slant_range(METRES)
    near_time, degrees = 2 * ranges[0] / LIGHT, np.degrees(INCIDENCE)
    fit = np.polynomial.polynomial.polyfit
    conversion = {
        "slantRangeTime": near_time,
        "sr0": ranges[0],
        'srgrCoefficients count="4"': fit(ranges - ranges[0], ground, 3),
        "gr0": 0,
        'grsrCoefficients count="4"': fit(ground, ranges, 3),
    }
    conversions = [{"azimuthTime": time_of(row), **conversion} for row in (-SIDE, 2 * SIDE)]
    points = [
        {"azimuthTime": time_of(p.row), "slantRangeTime": 2 * ranges[p.col] / LIGHT}
        | {"line": p.row, "pixel": p.col, "latitude": p.y, "longitude": p.x, "height": 0}
        | {"incidenceAngle": degrees, "elevationAngle": degrees}
        for p in grid_points()
    ]
    radar = {"projection": "Ground Range", "rangeSamplingRate": 6.4e7, "radarFrequency": 5.405e9}
    image = {
        "productFirstLineUtcTime": START,
        "productLastLineUtcTime": time_of(SIDE - 1),
        "ascendingNodeTime": START,
        "slantRangeTime": near_time,
        "rangePixelSpacing": SPACING,
        "azimuthPixelSpacing": SPACING,
        "azimuthTimeInterval": SPACING / SPEED,
        "numberOfSamples": SIDE,
        "numberOfLines": SIDE,
        "incidenceAngleMidSwath": degrees,
    }
    orbit = [state_vector(row) for row in range(-28_000, 28_001, 7_000)]
    return {
        "adsHeader": {"mode": "IW"},
        "generalAnnotation": {"productInformation": radar, "orbitList": {"orbit": orbit}},
        "imageAnnotation": {"imageInformation": image},
        "swathTiming": {"linesPerBurst": 0, 'burstList count="0"': {}},
        "geolocationGrid": {"geolocationGridPointList": {"geolocationGridPoint": points}},
        "coordinateConversion": {"coordinateConversionList": {"coordinateConversion": conversions}},
    }


def table(vector, **values):
    ends = np.array([0, SIDE - 1])
    level = {name: np.full(2, value) for name, value in values.items()}
    rows = [{"azimuthTime": time_of(row), "line": row, "pixel": ends, **level} for row in ends]
    return {f"{vector}List": {vector: rows}}


def manifest(files):
    safe = "http://www.esa.int/safe/sentinel-1.0"
    root = (
        f'xfdu:XFDU xmlns:xfdu="urn:ccsds:schema:xfdu:1" xmlns:safe="{safe}" '
        f'xmlns:s1="{safe}/sentinel-1" xmlns:s1sarl1="{safe}/sentinel-1/sar/level-1"'
    )
    metadata = {
        "safe:platform": {"safe:familyName": "SENTINEL-1", "safe:number": "A"},
        "s1sarl1:instrumentMode": {"s1sarl1:mode": "IW", "s1sarl1:swath": "IW"},
        "safe:orbitNumber": [1, 1],
        "safe:relativeOrbitNumber": [1, 1],
        "s1:pass": "ASCENDING",
        "s1:ascendingNodeTime": START,
        "s1sarl1:missionDataTakeID": 1,
        "s1sarl1:transmitterReceiverPolarisation": "VV",
        "s1sarl1:productType": "GRD",
        "safe:startTime": START,
        "safe:stopTime": time_of(SIDE - 1),
    }
    objects = {
        f'dataObject repID="s1Level1{kind}Schema"': {f'fileLocation href="./{path}"': {}}
        for kind, (path, _) in files.items()
    }
    return xml({root: {"metadataSection": metadata, "dataObjectSection": objects}})


def write_product():
    with MemoryFile() as memory:
        place = {"gcps": list(grid_points()), "crs": "EPSG:4326"}
        with memory.open("GTiff", SIDE, SIDE, 1, dtype="uint16", **place) as file:
            file.write(digital_numbers(), 1)
        image = memory.read()
    sigma, gamma = GAIN / np.sqrt([np.sin(INCIDENCE), np.tan(INCIDENCE)])
    gains = table("calibrationVector", sigmaNought=sigma, betaNought=GAIN, gamma=gamma, dn=GAIN)
    noise = table("noiseRangeVector", noiseRangeLut=NOISE)
    folder = "annotation/calibration"
    files = {
        "Product": (f"annotation/{STEM}.xml", xml({"product": annotation()})),
        "Calibration": (f"{folder}/calibration-{STEM}.xml", xml({"calibration": gains})),
        "Noise": (f"{folder}/noise-{STEM}.xml", xml({"noise": noise})),
        "Measurement": (f"measurement/{STEM}.tiff", image),
    }
    path = Path(f"{NAME}.zip")
    with zipfile.ZipFile(path, "x", zipfile.ZIP_DEFLATED) as archive:
        for name, content in [("manifest.safe", manifest(files)), *files.values()]:
            archive.writestr(f"{NAME}.SAFE/{name}", content)
    return path


def write_dem(side=300, crs="EPSG:32633"):
    """Heights above the ellipsoid, on a UTM grid around the hill."""
    to_degrees = Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    east, north = np.round(to_degrees.transform(LONGITUDE, LATITUDE, direction="INVERSE"), -1)
    half = side * SPACING / 2
    transform = rasterio.Affine(SPACING, 0, east - half, 0, -SPACING, north + half)
    rows, columns = np.indices((side, side)) + 0.5
    degrees = to_degrees.transform(east - half + SPACING * columns, north + half - SPACING * rows)
    places = np.stack(TO_EARTH.transform(*degrees, 0 * rows), axis=-1) - CENTRE
    with rasterio.open("dem.tif", "w", "GTiff", side, side, 1, crs, transform, "float32") as file:
        file.write(height(places @ ALONG, places @ ACROSS), 1)
    return "dem.tif"
