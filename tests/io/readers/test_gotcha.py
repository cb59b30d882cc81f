"""Gotcha's files: small ones that are written here, and four real degrees."""

import numpy as np
import pytest
from scipy.io import savemat

import gpusar
from gpusar import InputError
from support.scenes import difference_db

C, FREQUENCIES = 299792458.0, np.linspace(9.5e9, 9.8e9, 32)
GRID, AXIS = "-3:3:0.25,-3:3:0.25", np.linspace(-3, 3, 25)
AMPLITUDES = {"HH": 1j, "VV": -0.5}  # of a target at x = 1.5, y = −2


def positions(degree):
    angles = np.radians(degree - 1 + (np.arange(12) + 0.5) / 12)
    return np.column_stack([7e3 * np.cos(angles), 7e3 * np.sin(angles), np.full(12, 7e3)]).astype(np.float32)


def echo(places, x, y):
    beyond = np.linalg.norm(places - np.array([x, y, 0.0]), axis=1) - np.linalg.norm(places.astype(float), axis=1)
    return np.exp(-4j * np.pi * np.outer(beyond, FREQUENCIES) / C)


def write(folder, degree, polarisation="HH", number=1, name=None, **changes):
    places = positions(degree)
    data = {"fp": (AMPLITUDES[polarisation] * echo(places, 1.5, -2).T).astype(np.complex64)}
    data |= {"freq": FREQUENCIES[:, None].astype(np.float32)} | dict(zip("xyz", places.T, strict=True)) | changes
    savemat(path := folder / (name or f"data_3dsar_pass{number}_az{degree:03}_{polarisation}.mat"), {"data": data})
    return path


def expected(degrees):
    places = np.concatenate([positions(degree) for degree in degrees])
    signal = echo(places, 1.5, -2)
    return np.array([[np.vdot(echo(places, x, y), signal) for x in AXIS] for y in AXIS]) / signal.size


def focused(source, grid=GRID, **options):
    return gpusar.focus(gpusar.open(source, **options), "bp", "cpu", grid=grid, window="none")


def test_a_folder_of_two_polarisations_through_360_degrees(tmp_path):
    for degree in 1, 359, 360:
        for polarisation in AMPLITUDES:
            write(tmp_path, degree, polarisation)
    history, image = gpusar.open(tmp_path), focused(tmp_path)
    assert (history.channels, history.notes) == (("HH", "VV"), ())
    assert np.array_equal(history.parts[1][0].antennas.transmit, np.concatenate([*map(positions, (359, 360, 1))]))
    assert difference_db(image.data, np.multiply.outer([*AMPLITUDES.values()], expected([359, 360, 1]))) < -60
    assert np.array_equal(focused(tmp_path, channels="vv").data[0], image.data[1])


def test_one_file_or_some_of_a_folder(tmp_path):
    files = [write(tmp_path, degree) for degree in (180, 181, 182)]
    assert difference_db(focused(files[1]).data[0], 1j * expected([181])) < -60
    assert difference_db(focused([files[1], files[0]]).data[0], 1j * expected([180, 181])) < -60


def test_a_renamed_file_with_the_other_sign(tmp_path):
    path = write(tmp_path, 5, name="mine.mat", fp=echo(positions(5), 1.5, -2).conj().T)
    assert difference_db(focused(path, conjugate=True).data[0], expected([5])) < -60


def test_missing_files_are_noted(tmp_path):
    for degree, polarisation in (1, "HH"), (3, "HH"), (1, "VV"):
        write(tmp_path, degree, polarisation)
    gap, sizes = gpusar.open(tmp_path).notes
    assert "1 gap" in gap
    assert "24 in HH, 12 in VV" in sizes


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"number": 2}, "mixes pass1, pass2"),
        ({"degree": 1, "name": "copy_HH.mat"}, "same pulses"),
        ({"freq": FREQUENCIES + 1e6}, "az002.*frequencies are not those"),
        ({"fp": np.ones((32, 12))}, "az002.*not complex"),
        ({"z": np.full(12, np.nan)}, "az002.*NaN"),
    ],
)
def test_a_file_that_does_not_belong_is_refused(tmp_path, changes, words):
    write(tmp_path, 1)
    write(tmp_path, **{"degree": 2} | changes)
    with pytest.raises(InputError, match=words):
        gpusar.open(tmp_path)


@pytest.mark.parametrize("kept", [3, 100, 140, 2000, -9])
def test_a_truncated_file_does_not_just_shorten_the_aperture(tmp_path, kept):
    write(tmp_path, 1)
    path = write(tmp_path, 2)
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(InputError, match=r"az002_HH\.mat: .+; .+"):
        gpusar.open(tmp_path)


def test_the_real_car_park(shared_data):
    """The known values come from a float64 matched filter."""
    folder = shared_data / "gotcha"
    assert gpusar.open(folder).shape == (1, 469, 424)
    image = focused(folder, "-50:49.75:0.25,-50:49.75:0.25").data[0]
    assert difference_db(image, np.load(folder / "reference_image.npy")) < -60
    shares = np.abs(image.astype(complex)) ** 2 / (np.abs(image.astype(complex)) ** 2).sum()
    assert -(shares * np.log(shares)).sum() == pytest.approx(8.5125, abs=1e-3)
    pixel = focused(folder, "-15.7:-15.5:0.1,21.5:21.7:0.1").data[0, 1, 1]
    assert pixel == pytest.approx(8.016673e-05 + 3.548451e-04j, rel=1e-3)
