"""How a card chooses between the fused kernels and cuFFT."""

import sys
from collections import Counter
from types import SimpleNamespace

import pytest

import gpusar
from gpusar.backends import cpu_backend, cuda_backend
from gpusar.backends.cuda import sources
from gpusar.backends.cuda.choice import CHOICE_VARIABLE, PATHS
from gpusar.diagnostics import parity
from gpusar.focusing.options import Options
from gpusar.pipeline import backend_choice
from gpusar.pipeline.engine import focus_image
from support.gpus import TRIAL_SCENES, forget_backends, mutate
from support.host_cuda import stand_in
from support.scenes import SMALL, difference_db

KERNEL_OF = {"fused": "row_chain", "cufft": "fft"}


@pytest.fixture(autouse=True)
def undecided(host_gpu, monkeypatch, request):
    """Gives each test its own driver version, so that its card is new to the cache that all tests share."""
    monkeypatch.delenv(CHOICE_VARIABLE)
    host_gpu.driver = 1000 * (13 + int.from_bytes(request.node.name.encode()))
    cuda_backend(0).choices.forget()  # The cache may have been kept from an earlier run.
    forget_backends()


def paths_used(machine, algorithm="csa", faster="fused"):
    """Focuses as a new process would, and returns the paths that ran. A fake clock decides which path is `faster`."""
    forget_backends()
    backend, slower = cuda_backend(0), KERNEL_OF["cufft" if faster == "fused" else "fused"]
    clock = SimpleNamespace(perf_counter=lambda: sum(kind == slower for kind, *_ in machine.log))
    sys.modules["gpusar.backends.cuda.slab_trial"].time = clock
    machine.log.clear()
    images = [focus_image(SMALL.raw(), Options(algorithm), each).data for each in (backend, cpu_backend())]
    assert difference_db(*images) < -80
    return {path for path in PATHS if KERNEL_OF[path] in {kind for kind, *_ in machine.log}}


@pytest.mark.parametrize("faster", PATHS)
def test_each_size_is_tried_once_and_the_faster_path_is_remembered(host_gpu, faster, caplog):
    assert paths_used(host_gpu, faster=faster) == set(PATHS)
    assert paths_used(host_gpu) == {faster}
    assert paths_used(host_gpu, "rda") == set(PATHS)
    assert (paths_used(host_gpu, "rda"), paths_used(host_gpu)) == ({"fused"}, {faster})
    assert caplog.messages == []


def test_the_slabs_fit_a_card_that_is_nearly_full(host_gpu, caplog):
    host_gpu.capacity = 7e6
    assert [paths_used(host_gpu), paths_used(host_gpu)] == [set(PATHS), {"fused"}]
    assert caplog.messages == []


@pytest.mark.parametrize("path", PATHS)
def test_the_environment_forces_either_path(host_gpu, monkeypatch, path):
    monkeypatch.setenv(CHOICE_VARIABLE, path)
    assert paths_used(host_gpu) == {path}


def test_an_unknown_path_is_refused(host_gpu, monkeypatch):
    monkeypatch.setenv(CHOICE_VARIABLE, "fastest")
    with pytest.raises(gpusar.InputError, match=r"GPUSAR_CUDA_FFT.*fused"):
        paths_used(host_gpu)


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("unsigned(line) / GROUPS);", "unsigned(line) / GROUPS) * 1.001f;", "differed from it by -60 dB"),
        ("exchanged(filter(values[k],", "exchanged(filter(values[k] * 1.001f,", "differed from it by -60 dB"),
        ("line)(exchanged(value),", "line)(exchanged(value) * 1.001f,", "differed from it by -60 dB"),
        ("struct Row {", "nonsense struct Row {", "failed (compilation failed"),
    ],
)
def test_fused_kernels_that_are_wrong_in_any_sweep_are_not_used(host_gpu, monkeypatch, caplog, old, new, reason):
    mutate(monkeypatch, old, new)
    paths_used(host_gpu)
    assert paths_used(host_gpu) == {"cufft"}
    assert len(caplog.messages) == 2
    assert all(f"using cuFFT, since the fused kernels {reason}" in line for line in caplog.messages)


def test_the_cards_trial_takes_many_blocks_both_streams_and_a_long_azimuth_fft(host_gpu, monkeypatch):
    monkeypatch.setattr(backend_choice, "_trial_scenes", TRIAL_SCENES)
    host_gpu.shared_limit = 227 << 10
    cuda_backend(0).choices.forget()
    assert (backend_choice.run_trial(0) < -110, backend_choice.try_fused_kernels(0)) == (True, "fused")
    for kind in "fft", "resample", "forward_first", "forward_second", "row_chain", "inverse_first", "inverse_second":
        launches = Counter(stream for own, stream, _ in host_gpu.log if own == kind)
        streams = 2 + (kind == "resample")  # The trial of the line steps resamples once more, on the default stream.
        assert (len(launches), launches.total() > streams) == (streams, True), kind


def test_a_card_whose_long_transforms_are_wrong_still_works_through_cufft(host_gpu, monkeypatch, caplog):
    mutate(monkeypatch, "<AZIMUTH_LENGTH>(k * group)", "<AZIMUTH_LENGTH>(k * group & ~1)")
    monkeypatch.setattr(backend_choice, "_trial_scenes", lambda: list(TRIAL_SCENES())[2:3])
    assert backend_choice.choose_backend("auto").name == "cuda"
    assert paths_used(host_gpu) == {"cufft"}
    assert "using cuFFT, since the fused kernels differed from the CPU by" in caplog.messages[0]
    monkeypatch.setenv(CHOICE_VARIABLE, "fused")
    with pytest.raises(gpusar.InputError, match="on this card they differed from the CPU"):
        paths_used(host_gpu)


def test_forcing_cufft_keeps_the_fused_kernels_off_the_card(host_gpu, monkeypatch):
    monkeypatch.setenv(CHOICE_VARIABLE, "cufft")
    gpusar.focus(SMALL.raw(), backend="cuda")
    assert {"fft", "row_chain"} & {kind for kind, *_ in host_gpu.log} == {"fft"}


def raising(error):
    def fail(*_):
        raise error

    return fail


def test_a_full_disk_or_card_is_not_held_against_the_fused_kernels(host_gpu, monkeypatch, caplog):
    backend = cuda_backend(0)
    with monkeypatch.context() as patch:
        patch.setattr(sources, "source", raising(OSError("No space left on device")))
        focus_image(SMALL.raw(), Options(), backend)
        patch.setattr(host_gpu, "capacity", 1000)
        assert "too little free memory" in backend_choice.try_fused_kernels(0)
    assert "No space left" in caplog.messages[0]
    assert [paths_used(host_gpu), paths_used(host_gpu)] == [set(PATHS), {"fused"}]


def test_a_kernel_that_stops_the_card_is_reported_and_not_run_again(host_gpu, monkeypatch, cli):
    backend, illegal_address = cuda_backend(0), stand_in.CUDARuntimeError(700)
    with monkeypatch.context() as patch:
        patch.setattr(sys.modules["gpusar.backends.cuda.fused_path"], "launch", raising(illegal_address))
        patch.setattr(sys.modules["cupy"].cuda.runtime, "deviceSynchronize", raising(illegal_address))
        with pytest.raises(gpusar.InputError, match="stopped GPU 0; run this again, and it will use cuFFT"):
            focus_image(SMALL.raw(), Options(), backend)
    assert paths_used(host_gpu) == {"cufft"}

    # The doctor shows the old fault, and gives the kernels a new chance.
    monkeypatch.setattr(parity, "CASES", [])
    monkeypatch.setattr(backend_choice, "_trial_scenes", lambda: [(SMALL.raw(), Options())])
    status, report, _ = cli("doctor", "--device", "0")
    assert (status, "the fused kernels failed (CUDA error 700)" in report) == (0, True)
    assert paths_used(host_gpu) == set(PATHS)
