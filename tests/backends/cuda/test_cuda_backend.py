"""Tests of the CUDA backend alone: memory, streams, traffic, and proof that planted faults are caught."""

import sys
from dataclasses import replace

import numpy as np
import pytest

import gpusar
from gpusar.backends import cpu_backend, cuda_backend
from gpusar.backends.cuda import layout, sources
from gpusar.backends.cuda.layout import Traffic
from gpusar.backends.cuda.matrix import Matrix
from gpusar.backends.plan import EchoSource
from gpusar.diagnostics.benchmark import ERS, GEOMETRY
from gpusar.focusing.options import Options, make_plan
from gpusar.pipeline.engine import focus_image
from support.gpus import mutate, suite_failures
from support.host_cuda import arrays, stand_in
from support.host_cuda.compiler import CudaFault
from support.scenes import CASES, SMALL, difference_db, noise

pytestmark = pytest.mark.usefixtures("host_gpu")
CODES = np.random.default_rng(0).integers(0, 32, (*SMALL.shape, 2), np.uint8)
RAW = SMALL.raw(CODES, bias=15.5 + 15.5j)


def assert_focuses(raw=RAW, algorithm="csa", device=0):
    images = [focus_image(raw, Options(algorithm), each).data for each in (cuda_backend(device), cpu_backend())]
    assert difference_db(*images) < -80


def test_blocks_are_sized_from_free_memory(host_gpu, algorithm, caplog):
    caplog.set_level("INFO")
    launches = []
    for host_gpu.capacity in 2e7, 5e6:
        cuda_backend(0).release()
        host_gpu.log.clear()
        assert_focuses(algorithm=algorithm)
        launches.append(sum(kind == "fft" for kind, *_ in host_gpu.log))
    assert launches[1] > 2 * launches[0]
    assert caplog.messages == []  # Nothing had to be tried twice.


def test_running_out_of_memory_retries_smaller(host_gpu, algorithm, caplog):
    caplog.set_level("INFO")
    host_gpu.capacity, host_gpu.claimed_free = 3e6, 1e9  # as when another process takes the memory first
    assert_focuses(algorithm=algorithm)
    assert "ran out of memory; trying again" in caplog.messages[0]


def test_cufft_running_out_is_retried_but_other_errors_are_not(host_gpu):
    host_gpu.capacity, host_gpu.planning_failures = 1e8, [2, 5]
    assert_focuses()
    host_gpu.capacity, host_gpu.planning_failures = 1e10, [5]
    with pytest.raises(RuntimeError, match=r"cuFFT failed on GPU 0 .* MiB are free\. Its version may not suit"):
        assert_focuses(SMALL.raw(noise((400, 300))))
    host_gpu.planning_failures = [8]
    with pytest.raises(stand_in.CuFFTError):
        assert_focuses(SMALL.raw(noise((400, 300))))
    assert_focuses()


@pytest.mark.parametrize("claimed_free", [None, 1e9])
def test_a_full_card_is_an_error_with_a_remedy(host_gpu, claimed_free):
    host_gpu.capacity, host_gpu.claimed_free = 20_000, claimed_free
    with pytest.raises(gpusar.InputError, match=r"too little free memory.*backend=.cpu."):
        assert_focuses()
    assert host_gpu.used[0] == 0


@pytest.mark.parametrize("bound", [("MAX_PLANS", 8), ("MAX_WORK_BYTES", 1e6)])
def test_plans_are_reused_and_their_number_and_memory_are_bounded(host_gpu, monkeypatch, bound):
    assert_focuses()
    first = set(host_gpu.plans)
    assert_focuses()
    assert set(host_gpu.plans) == first
    del first
    monkeypatch.setattr(sys.modules["gpusar.backends.cuda.streams"], *bound)
    for samples in range(200, 260, 7):
        assert_focuses(SMALL.raw(noise((120, samples))))
    assert len(host_gpu.plans) <= 8 * layout.STREAMS
    cuda_backend(0).release()
    assert host_gpu.pooled[0] == 0


def test_no_plan_is_made_twice_for_a_scene_of_bursts(host_gpu):
    scan = {"beam": "scansar", "edges_deg": [24.0, 24.1, 24.2, 24.3], "burst_lines": 64, "pulse": 5e-6}
    (scene,) = gpusar.simulate_scene("palsar", targets=[{"along": 0.0, "across": 0.0}], lines=64 * 42, **scan)
    assert len(scene.raw.acquisition.scan.bursts) >= 40
    for _ in range(2):
        focus_image(scene.raw, Options(), cuda_backend(0))
        assert host_gpu.counts["plans made"] == len(host_gpu.plans) > 8 * layout.STREAMS


def test_no_plan_is_made_twice_on_a_card_that_is_nearly_full(host_gpu):
    host_gpu.capacity = 5e6
    for _ in range(3):
        assert_focuses()
        assert host_gpu.counts["plans made"] == len(host_gpu.plans) > 0


def test_one_buffer_crosses_the_bus_while_the_host_uses_the_other(host_gpu, monkeypatch):
    backend = cuda_backend(0)
    monkeypatch.setattr(sys.modules["gpusar.backends.cuda.bus"], "BUFFER_BYTES", 1 << 14)
    echoes = noise((100, 200))
    np.testing.assert_array_equal(
        [row.copy() for _, strip in backend.download(backend.upload(echoes)) for row in strip], echoes
    )
    for kind in "upload", "download":
        streams, others_busy = zip(*(entry[1:] for entry in host_gpu.log if entry[0] == kind), strict=True)
        assert (len(set(streams)), len(others_busy), all(others_busy[1:])) == (2, 10, True)


@pytest.mark.parametrize("to_file", [False, True])
def test_a_job_on_one_card_opens_no_context_on_another(host_gpu, tmp_path, to_file):
    host_gpu.busy = {0}
    raw = replace(SMALL, shape=(16000, 200)).with_geometry(doppler_centroid=None).raw()  # Several blocks need threads.
    image = gpusar.focus(raw, device=1, **{"output": tmp_path / "slc.h5"} if to_file else {})
    assert (image.processing.backend, host_gpu.contexts) == ("cuda", {1})


def test_the_stand_in_opens_card_0_when_a_device_block_ends(host_gpu):
    with stand_in.Device(1):
        assert host_gpu.contexts == {1}
    assert host_gpu.contexts == {0, 1}


@pytest.mark.parametrize("is_verified", [False, True])
def test_auto_leaves_a_full_card_for_the_cpu(host_gpu, caplog, tmp_path, is_verified):
    cuda_backend(0).choices.forget()
    if is_verified:
        gpusar.focus(RAW, backend="cuda")
        cuda_backend(0).release()
    host_gpu.capacity = 20_000
    assert gpusar.focus(RAW, output=tmp_path / "slc.h5").processing.backend == "cpu"
    assert "using the CPU: GPU 0 has too little free memory" in caplog.messages[0]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["slc.h5", "slc.png"]


def test_the_chosen_card_does_all_the_work(host_gpu):
    assert gpusar.focus(RAW, backend="cuda", device=1).processing.backend == "cuda"
    assert {stream.device for _, stream, _ in host_gpu.log} == {1}
    with stand_in.Device(1):
        raw = SMALL.raw(arrays.asarray(noise(SMALL.shape)))
    assert gpusar.focus(raw).data.device.id == 1
    with pytest.raises(gpusar.InputError, match="on GPU 1, not 0"):
        gpusar.focus(raw, device=0)


def test_an_interruption_leaves_the_backend_idle_and_usable(host_gpu):
    def interrupt(stage, done):
        if done > 0.1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        focus_image(RAW, Options(), cuda_backend(0).forced("cufft", small_blocks=True), interrupt)
    assert not any(stream.queue for stream in host_gpu.streams)
    assert_focuses()


@pytest.mark.parametrize("doppler", [150.0, (50.0, 0.3)])
def test_counted_traffic_is_what_the_backend_causes(host_gpu, algorithm, doppler):
    raw = SMALL.with_geometry(doppler_centroid=doppler).raw(CODES, bias=15.5 + 15.5j)
    plan, counts, backend = make_plan(raw, Options(algorithm)), host_gpu.counts, cuda_backend(0)
    source = EchoSource(raw.echoes, np.ones(SMALL.shape[0], np.complex64), raw.bias, swap_iq=False)
    list(backend.download(backend.run(plan, source, lambda *_: None)[0]))
    traffic, padded = Traffic.of(plan, *SMALL.shape, 2), plan.azimuth_length * plan.range_length
    assert counts["bytes up"] == CODES.nbytes  # Integers cross the bus as integers.
    assert (counts["bytes up"] + counts["bytes down"]) / (CODES.size / 2) == pytest.approx(traffic.bus_bytes_per_sample)
    assert counts["kernel bytes"] / (16 * padded) == pytest.approx(traffic.other_sweeps, rel=0.1)
    down, along = plan.azimuth_length * (SMALL.shape[1] + plan.samples), plan.rows * plan.range_length
    assert counts["transformed samples"] == down + (traffic.transforms - 2) * along
    assert not {"copy", "array copy"} & {kind for kind, *_ in host_gpu.log}


@pytest.mark.parametrize("name", ["ERS frame", "down-chirp, five PRFs back", "L band, strong SRC", "orbit"])
def test_chirp_scaling_takes_four_transforms_and_four_other_passes(name):
    radar, geometry, shape = (ERS, GEOMETRY, (28000, 5616)) if name == "ERS frame" else vars(CASES[name]).values()
    raw = gpusar.Raw(np.broadcast_to(np.complex64(0), shape), radar, geometry)
    traffic = Traffic.of(make_plan(raw, Options()), *shape, 2)
    assert (traffic.transforms, traffic.other_passes) == (4, 4)
    assert traffic.other_sweeps <= 5


def test_indices_are_64_bit():
    from gpusar.backends.cuda.kernels import DeviceStep, Kernels
    from gpusar.backends.cuda.stored import StoredEchoes
    from gpusar.backends.plan import Phase, Resample, RowPolynomials

    def far_apart(dtype, columns):
        return Matrix.over(arrays.empty(2**32 + 64, dtype), 2, columns, 2**32 + 32)

    kernels, (stored, first, second) = Kernels(), map(far_apart, ("i4", "c8", "c8"), (16, 16, 16))
    for row in range(2):
        stored[row : row + 1, :].memory.set(np.full(32, row + 1, np.int16).view(np.int32))
    constant = RowPolynomials(np.full((2, 1), 4.25), np.zeros(16))
    kernels.unpack(stored, StoredEchoes("int16", None, np.ones(2), np.ones(1)).unpacking(np.ones(2)), first)
    kernels.multiply_phase(first, second, DeviceStep.of(Phase(constant)), 0)
    kernels.clear(first)
    kernels.resample(second, first, DeviceStep.of(Resample(constant, np.full((4, 8), 0.25, np.float32))), 0)
    kernels.copy(second, first, add=True)
    kernels.mean_power(first, (1, 16), power := far_apart("f4", 1))
    assert [power[row : row + 1, :].memory.get()[0] for row in range(2)] == pytest.approx([18, 72])


def test_more_rows_than_a_grid_can_have():
    from gpusar.backends.cuda.kernels import Kernels

    Kernels().clear(Matrix.over(memory := arrays.empty(600_000, np.complex64), 600_000, 1))
    assert not memory.get().any()


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("old", "new", "symptom"),
    [
        ("weight * sine)", "-weight * sine)", "difference_db"),
        (": pair) - bias)", ": pair) + bias)", "difference_db"),
        ("recorded = line < lines;", "recorded = line <= lines;", "out-of-bounds"),
        ("if (column < columns) target", "if (column <= columns) target", "out-of-bounds"),
        ("start + i < length", "start + i <= length", "out-of-bounds"),
        ("tap < taps;", "tap < taps - 1;", "difference_db"),
        ("line[start + i];\n        __syncthreads();", "line[start + i];", "overflows"),
        ("__syncthreads();  // the next row reuses the tile", "", "difference_db"),
        ("__syncthreads();  // the next row reuses the sums", "", "detection_db"),
        ("float2 tile[TILE];", "float2 tile[TILE]; if (own_column() >= columns) return;", "barrier"),
        ("float bias_i, float bias_q, Index swap", "double bias_i, float bias_q, Index swap", "must be float64"),
    ],
)
def test_a_fault_in_a_kernel_is_caught(host_gpu, monkeypatch, old, new, symptom):
    mutate(monkeypatch, old, new)
    scene = "8° squint, float32" if "taps" in old else "broadside, int8"  # Squint needs fractional positions.
    assert symptom in " ".join(suite_failures(scene))
    host_gpu.faults.clear()


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("waiter", [None, "synchronize", "take_turns"])
def test_a_dropped_stream_synchronisation_is_caught(host_gpu, waiter):
    host_gpu.ignored_waits = {waiter}
    assert bool(suite_failures()) == (waiter is not None)
    for stream in host_gpu.streams:
        stream.queue.clear()
    host_gpu.faults.clear()


def test_the_stand_in_refuses_what_would_fail_on_a_card(host_gpu):
    clear = stand_in.RawModule(sources.source("rows"), options=sources.OPTIONS).get_function("clear_rows")
    array, one = arrays.empty((4, 4), np.complex64), np.int64(1)
    misuses = {
        "implicit conversion": lambda: np.asarray(array),
        "must be complex64": lambda: clear((1,), (256,), (np.zeros(4, np.complex64), one, one, one)),
        "must be int64": lambda: clear((1,), (256,), (array, 1, one, one)),
        "not contiguous": lambda: clear((1,), (256,), (array[:, :2], one, one, one)),
        "takes 4 arguments": lambda: clear((1,), (256,), (array, one, one)),
        "past CUDA's limits": lambda: clear((1, 65536), (256,), (array, one, one, one)),
        "not pinned": lambda: stand_in.memcpy2DAsync(array.data.ptr, 8, CODES.ctypes.data, 8, 8, 1, 1, 0),
    }
    for message, misuse in misuses.items():
        with pytest.raises(CudaFault, match=message):
            misuse()
    with stand_in.Stream(non_blocking=True):
        clear((1,), (256,), (array, one, one, one))
    assert np.isnan(array.get()[0, 0])  # Nothing has waited for the other stream.
    array = None
    assert "freed while" in host_gpu.faults.pop()
