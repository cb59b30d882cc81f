"""Choosing a backend, and the commands that report on them."""

import json
import sys
from pathlib import Path
from unittest import mock

import pytest

import gpusar
from gpusar.backends.cuda import discovery
from gpusar.diagnostics import parity
from gpusar.diagnostics.benchmark import run_name
from support.gpus import forget_backends, mutate
from support.host_cuda import stand_in
from support.scenes import SMALL


@pytest.fixture(autouse=True)
def info_lines(caplog, monkeypatch, tmp_path):
    """The machine shows an NVIDIA card on its PCI bus."""
    caplog.set_level("INFO")
    (card := tmp_path / "pci/0000:01:00.0").mkdir(parents=True)
    (card / "vendor").write_text("0x10de\n"), (card / "class").write_text("0x030200\n")
    monkeypatch.setattr(discovery, "_PCI_DEVICES", card.parent)


@pytest.fixture
def no_verdicts():
    """Forget the result of every GPU's trial, but keep the cached kernels."""
    from gpusar.runtime import cache

    for path in cache.folder().glob("trial-*"):
        path.unlink()


def chosen(**options):
    return gpusar.focus(SMALL.raw(), **options).processing.backend


def assert_refused(caplog, reason):
    assert chosen() == "cpu"
    (line,) = caplog.messages
    assert line.startswith("using the CPU: ")
    assert reason in line
    assert "\n" not in line
    with pytest.raises(gpusar.InputError, match=f"cuda backend cannot run: .*{reason}"):
        chosen(backend="cuda")


@pytest.mark.usefixtures("no_verdicts")
def test_the_trial_is_remembered_for_each_card_and_version(host_gpu, caplog):
    def tried(**options):
        forget_backends()
        host_gpu.log.clear()
        assert chosen(**options) == "cuda"
        return "resample" in {kind for kind, *_ in host_gpu.log}  # Only the trial launches this kernel here.

    assert [tried(), tried(), tried(device=1), tried(device=1)] == [True, False, True, False]
    host_gpu.driver += 10
    assert [tried(), tried()] == [True, False]
    assert caplog.messages == []


def test_a_card_that_computes_wrongly_is_not_used(host_gpu, monkeypatch, caplog):
    mutate(monkeypatch, "tap < taps;", "tap < taps - 1;")
    assert_refused(caplog, "differed from the CPU's by -")


@pytest.mark.usefixtures("no_verdicts")
def test_a_card_that_was_only_busy_gets_another_trial(host_gpu, caplog):
    host_gpu.capacity = 1000
    assert_refused(caplog, "too little free memory")
    host_gpu.capacity = 1e9
    assert chosen() == "cuda"


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"start_status": 35, "driver": 0}, "no NVIDIA driver"),
        ({"start_status": 35, "driver": 11040}, "supports CUDA 11.4, too old for CuPy's 12.9"),
        ({"start_status": 100}, "shows no GPU"),
        ({"start_status": 3}, "does not survive a fork"),
        ({"start_status": 803}, "reboot after a driver update"),
    ],
)
def test_each_fault_of_the_driver_has_its_remedy(host_gpu, caplog, changes, reason):
    vars(host_gpu).update(changes)
    assert_refused(caplog, reason)


def test_kernels_that_do_not_compile_are_explained(host_gpu, monkeypatch, caplog):
    mutate(monkeypatch, "KERNEL clear_rows", "KERNEL nonsense clear_rows")
    assert_refused(caplog, "kernels do not load on Stand-in 0")


def test_a_missing_library_is_explained(host_gpu, monkeypatch, caplog):
    monkeypatch.delattr(sys.modules["cupy.cuda"], "cufft")
    assert_refused(caplog, "install the libraries")


def test_a_missing_cupy_names_the_extra(monkeypatch, caplog):
    forget_backends()
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert_refused(caplog, 'CuPy is not installed; for an NVIDIA GPU, pip install "cupy-cuda12x')


def test_without_an_nvidia_card_cupy_is_not_mentioned(monkeypatch, caplog, tmp_path):
    forget_backends()
    monkeypatch.setitem(sys.modules, "cupy", None)
    monkeypatch.setenv("PATH", str(tmp_path))
    (tmp_path / "pci/0000:01:00.0/vendor").write_text("0x8086\n")
    assert (chosen(), caplog.messages) == ("cpu", [])


def test_an_absent_card_is_named_with_those_present(host_gpu, cli, scene):
    status, _, messages = cli("focus", scene, "-o", scene.parent / "slc.h5", "--backend", "cuda", "--device", "2")
    assert status == 2
    assert "no GPU 2; choose --device among 0 (Stand-in 0), 1 (Stand-in 1)" in messages


def test_doctor_reports_this_installation(cli):
    status, report, _ = cli("doctor")
    assert (status, report.splitlines()[-1]) == (0, "All checks passed.")
    assert "cpu against theory" in report
    assert str(Path.home()) not in report


@pytest.mark.parametrize("faulty", [False, True])
def test_doctor_checks_each_card(host_gpu, cli, monkeypatch, faulty):
    monkeypatch.setattr(parity, "CASES", [("8° squint, float32", "rda")])
    monkeypatch.setattr("gpusar.pipeline.projection_trial.CASES", {"spotlight, bp": ("bp", "")})
    if faulty:
        mutate(monkeypatch, "tap < taps;", "tap < taps - 1;")
    status, report, _ = cli("doctor", "--json")
    verdicts = {backend["name"]: backend["passed"] for backend in json.loads(report)["backends"]}
    assert (status, verdicts) == (int(faulty), {"cpu": True, "cuda, GPU 0": not faulty, "cuda, GPU 1": not faulty})
    assert ("FAILED" in cli("doctor", "--device", "1")[1]) == faulty


def test_bench_reports_every_backend(host_gpu, cli, tmp_path, monkeypatch):
    """The figures must be consistent with each other. Their size is not tested."""
    monkeypatch.setattr("gpusar.diagnostics.benchmark.ERS", SMALL.radar)
    monkeypatch.setattr("gpusar.diagnostics.benchmark.GEOMETRY", SMALL.geometry)
    status, report, _ = cli(
        "bench", "--sizes", "200x300", "20", "--repeats", "1", "--json", "-o", tmp_path / "speed.png"
    )
    report = json.loads(report)
    assert (status, len(report["left_out"]), report["hardware"]["gpus"][0]["name"]) == (0, 1, "Stand-in 0")
    runs = [f"{run} {algorithm}" for run in ("cpu", "cuda cufft", "cuda fused") for algorithm in ("csa", "rda")]
    assert list(map(run_name, report["results"])) == runs
    for result in report["results"]:
        assert sum(result["stage_seconds"].values()) == pytest.approx(result["compute_seconds"])
        assert result["ratio_to_bare_fft"] == pytest.approx(result["compute_seconds"] / result["bare_fft_seconds"])
        assert result["times_real_time"] * result["seconds"] == pytest.approx(1.0)
        assert ({"upload_seconds", "download_seconds", "peak_device_bytes"} <= result.keys()) == (
            result["backend"] == "cuda"
        )
    assert not any(stream.queue for stream in host_gpu.streams)  # No timed work is still queued.
    assert (tmp_path / "speed.png").stat().st_size

    for result in report["results"][2:]:
        stages = {stage: result[f"{stage}_seconds"] for stage in ("read", "upload", "compute", "download", "write")}
        assert stages[result["limited_by"]] == max(stages.values())
    assert "limited by" in cli("bench", "--sizes", "200x300", "--repeats", "1", "--backend", "cuda")[1]

    full = stand_in.OutOfMemoryError(1, 1)
    monkeypatch.setattr(sys.modules["cupy"].fft, "fft2", mock.Mock(side_effect=full))
    status, report, _ = cli("bench", "--sizes", "200x300", "--repeats", "1", "--backend", "cuda")
    assert (status, "do not fit the card together" in report) == (0, True)


def test_nothing_of_the_stand_in_is_in_the_package():
    package = Path(gpusar.__file__).parent
    assert package not in Path(stand_in.__file__).parents
    assert not [path for path in package.rglob("*.py") if "host_cuda" in path.read_text(encoding="utf-8")]
