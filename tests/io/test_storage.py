import errno

import pytest
from botocore.exceptions import EndpointConnectionError, NoCredentialsError
from rasterio.errors import RasterioIOError

import nlxr
from nlxr.io.storage.location import Location, reading
from nlxr.io.storage.retries import ATTEMPTS, retried


def caused(error, cause):
    error.__cause__ = cause
    return error


@pytest.mark.parametrize(
    ("error", "on_writing", "on_reading"),
    [
        (OSError(errno.EIO, "I/O error"), ATTEMPTS, ATTEMPTS),
        (OSError(errno.ESTALE, "Stale file handle"), ATTEMPTS, ATTEMPTS),
        (EndpointConnectionError(endpoint_url="here"), ATTEMPTS, ATTEMPTS),
        (caused(RuntimeError("wrapped"), TimeoutError()), ATTEMPTS, ATTEMPTS),
        (RasterioIOError("no reason given"), ATTEMPTS, 1),
        (OSError(errno.ENOSPC, "No space"), 1, 1),
        (caused(OSError("wrapped"), OSError(errno.ENOSPC, "No space")), 1, 1),
        (caused(PermissionError(), EndpointConnectionError(endpoint_url="here")), 1, 1),
        (NoCredentialsError(), 1, 1),
        (ValueError("a fault"), 1, 1),
    ],
)
def test_what_is_tried_again(error, on_writing, on_reading):
    calls = []

    def write():
        calls.append("write")
        raise error

    def read():
        calls.append("read")
        with reading(Location("/scene.tif")):
            raise error

    with pytest.raises(type(error)):
        retried(write)
    with pytest.raises(OSError if on_reading > 1 else nlxr.NlxrError):
        retried(read)
    assert (calls.count("write"), calls.count("read")) == (on_writing, on_reading)


def test_a_file_url_means_the_same_file_to_writer_and_reader(tmp_path, scene):
    path = tmp_path / "two words #1.tif"
    nlxr.write(scene, path.as_uri())
    assert list(tmp_path.iterdir()) == [path]
    with pytest.raises(nlxr.NlxrError, match="would change the input"):
        nlxr.denoise_file(path.as_uri(), path, overwrite=True)


def test_an_input_keeps_the_name_of_its_link_and_an_output_follows_it(tmp_path, scene):
    link, file = tmp_path / "link.tif", tmp_path / "file.tif"
    link.symlink_to(file)
    nlxr.write(scene, link)
    assert (link.is_symlink(), file.is_file()) == (True, True)
    assert nlxr.io.source_files(nlxr.open(link)) == [str(link)]
    with pytest.raises(nlxr.NlxrError, match="would change the input"):
        nlxr.denoise_file(link, file, overwrite=True)


def test_a_listing_shows_what_another_process_wrote(s3):
    bucket, options = s3
    folder = Location.of(bucket, {**options, "use_listings_cache": True})
    (folder / "first").write(b"")
    assert folder.names() == ["first"]
    (Location.of(bucket, {**options, "skip_instance_cache": True}) / "second").write(b"")
    assert sorted(folder.names()) == ["first", "second"]


@pytest.mark.parametrize(
    ("outer", "inner", "holds"),
    [
        (r"C:\data", r"C:\data\a.tif", True),
        (r"C:\data\a.zarr", r"c:\DATA\A.zarr/VV/zarr.json", True),
        (r"\\?\C:\data", r"C:\data\a.tif", True),
        (r"\\host\share\data", r"\\?\UNC\host\share\data\a.tif", True),
        ("C:\\", r"C:\a.tif", True),
        (r"C:\data", r"C:\data2\a.tif", False),
        (r"C:\data", r"D:\data\a.tif", False),
        ("/absent/data", r"/absent/data\a.tif", False),
        ("/absent/data", "/absent/DATA/a.tif", False),
        ("s3://bucket/a.zarr", "s3a://bucket/a.zarr/VV", True),
        ("s3://bucket/a", "s3://bucket/a.tif", False),
    ],
)
def test_what_lies_within_what(outer, inner, holds):
    assert Location(outer).holds(Location(inner)) == holds


def test_one_folder_under_two_names(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "DATA").symlink_to(tmp_path / "data")
    assert Location(str(tmp_path / "data")).holds(Location(str(tmp_path / "DATA" / "new.tif")))
