"""pyFFTW's core is loaded without its package. If that stopped working, gpusar would only start more slowly."""

import subprocess
import sys

LOAD_AND_TRANSFORM = """
import sys
from gpusar.backends.cpu.transforms import FftwPlans

assert "pyfftw" not in sys.modules, "the whole package was imported"
plans = FftwPlans(1, 8)
plans.buffers[0][0, 0] = 1
plans.prepare(0, inverse=False)()
assert (plans.buffers[1][0, :8] == 1).all()

sys.modules.update(cupy=None, dask=None)  # The package would import them, which is slow.
import pyfftw

assert pyfftw.builders.fft(pyfftw.ones_aligned(8, "complex64"))()[0] == 8
"""


def test_the_core_works_alone_and_the_package_can_still_be_imported():
    done = subprocess.run([sys.executable, "-c", LOAD_AND_TRANSFORM], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
