"""`gpusar batch` on one machine."""

import json
import os
import queue
import signal
import threading
from html.parser import HTMLParser
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import unquote

import numpy as np
import psutil
import pytest

import gpusar
from gpusar.io.product.saving import Destination, PendingProduct
from gpusar.pipeline.batch.task import Task
from gpusar.pipeline.batch.worker import _Scenes
from gpusar.pipeline.request import Request
from gpusar.runtime.version import VERSION
from support import TESTS
from support.processes import contents, partials, posix_only, start, wait_for
from support.scenes import SMALL, add_scene, difference_db, noise


@pytest.fixture
def run(cli, tmp_path, monkeypatch):
    """Run a batch, and return its exit status and scenes. This process is the worker unless `real_workers` is set."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, real_workers=False):
        with monkeypatch.context() as patch:
            if not real_workers:
                patch.setattr(
                    "gpusar.pipeline.batch.run.run_locally",
                    lambda tasks: ((n, task.run()) for n, task in enumerate(tasks)),
                )
            status, report, _ = cli("batch", "-o", "out", "--backend", "cpu", "--json", *arguments)
        assert json.loads(report) == json.loads(Path("out/summary.json").read_text())
        return status, json.loads(report)["scenes"]

    return run


def column(scenes, key):
    return [scene[key] and Path(scene[key]).name if key == "output" else scene[key] for scene in scenes]


def test_files_folders_and_patterns_are_focused_by_one_worker_past_any_bad_scene(run):
    paths = [add_scene(name, seed) for seed, name in enumerate(["one", "deep/er/two", "loose/three", "loose/four"])]
    np.save("loose/four.npy", np.where(np.arange(300) == 150, np.nan, noise(SMALL.shape)))
    Path("deep/broken.toml").write_text("[radar\n")
    Path("deep/pyproject.toml").write_text("[project]\n")
    status, scenes = run("one.toml", "deep", "loose/*", "./one.toml", "nothing*", "--window", "hann", real_workers=True)

    assert status == 2
    assert [(Path(scene["input"]).stem, scene["status"]) for scene in scenes] == [
        *[("one", "focused"), ("broken", "failed"), ("two", "focused")],
        *[("four", "failed"), ("three", "focused"), ("nothing*", "failed")],
    ]
    for scene, cause in zip(scenes[1::2], ["broken.toml: ", "NaN", "no scene is there"], strict=True):
        assert cause in scene["error"]
    (worker,) = set(filter(None, column(scenes, "worker")))
    assert not worker.endswith(f":{os.getpid()}")
    assert set(contents(Path("out"))) == {"summary.json", "summary.html"} | {
        path.stem + ending for path in paths[:3] for ending in (".h5", ".png")
    }
    for path in paths[:3]:
        expected = gpusar.focus(path, backend="cpu", window="hann")
        np.testing.assert_array_equal(gpusar.open(f"out/{path.stem}.h5").data, expected.data)


def test_inputs_of_one_name_never_share_a_product_in_any_order_of_runs(run):
    paths = [add_scene(name, seed) for seed, name in enumerate(["a/scene", "b/scene", "c/b/Scene", "a_scene"])]
    assert column(run("a")[1], "output") == ["scene.h5"]
    assert column(run("b", "--overwrite")[1], "output") == ["b_scene.h5"]
    scenes = run(*reversed(paths))[1]
    assert column(scenes, "status") == ["focused", "focused", "skipped", "skipped"]
    assert len({name.lower() for name in column(scenes, "output")}) == 4
    for scene in scenes:
        np.testing.assert_array_equal(
            gpusar.open(scene["output"]).data, gpusar.focus(scene["input"], "csa", "cpu").data
        )


def test_a_rerun_redoes_only_what_changed_and_keeps_what_it_replaces(run):
    names = ["a_same", "b_echoes", "c_description", "d_removed", "e_cut_short", "f_no_picture"]
    paths = [add_scene(f"in/{name}") for name in names]
    run("in")
    before, changed = contents(Path("out")), Path("in/b_echoes.npy").stat()
    np.save("in/b_echoes.npy", noise(SMALL.shape, 5))
    os.utime("in/b_echoes.npy", ns=(changed.st_atime_ns, changed.st_mtime_ns))
    paths[2].write_text(paths[2].read_text().replace("150.0", "151.0"))
    Path("out/d_removed.h5").unlink()
    os.truncate("out/e_cut_short.h5", 5000)
    Path("out/f_no_picture.png").unlink()

    status, scenes = run("in", "--window", "Hamming:0.70", "--memory", "100GiB")
    assert (status, column(scenes, "status")) == (0, ["skipped", *["focused"] * 4, "skipped"])
    after = contents(Path("out"))
    assert {name[0] for name in before if after[name] != before[name]} == {"b", "c", "s"}
    assert contents(Path("out/superseded"))["b_echoes.h5.1"] == before["b_echoes.h5"]
    assert "moved to" in scenes[1]["notes"][0]

    assert column(run(paths[0], "--algorithm", "rda", "--overwrite")[1], "status") == ["focused"]
    assert column(run(paths[0], "--algorithm", "rda", "--overwrite")[1], "status") == ["skipped"]
    assert len(contents(Path("out/superseded"))) == 3


def test_files_of_others_are_replaced_only_on_request_and_inputs_never(run, cli):
    import h5py

    add_scene("out/one")
    add_scene("out/two").write_text(Path("out/two.toml").read_text().replace("two.npy", "one.h5"))
    with h5py.File("out/one.h5", "w") as file:
        file["echoes"] = noise(SMALL.shape)
    Path("out/two.h5").write_bytes(b"precious")
    before = contents(Path("out"))
    status, scenes = run("out")
    assert (status, column(scenes, "output")) == (2, ["out_one.h5", None])
    assert "--overwrite" in scenes[1]["error"]
    assert contents(Path("out")).items() >= before.items()
    assert run("out", "--overwrite")[0] == 0
    assert Path("out/one.h5").read_bytes() == before["one.h5"]

    Path("out/summary.html").write_text("mine")
    assert "summary.html: it exists already" in cli("batch", "out", "-o", "out")[2]


def test_the_table_and_the_contact_sheet_keep_names_as_text(cli, run):
    class Page(HTMLParser):
        def handle_starttag(self, tag, attributes):
            tags.append((tag, dict(attributes)))

        def handle_data(self, data):
            texts.append(data)

    name, tags, texts = "é & 'a' #1 %20" + ("<script>" if os.name == "posix" else ""), [], []
    add_scene(f"in/{name}")
    Path(f"in/{name} bad.toml").write_text('[radar]\n"<b>" = 1\n')
    run("in")
    Page().feed(Path("out/summary.html").read_text(encoding="utf-8"))
    assert [unquote(attributes["src"]) for tag, attributes in tags if tag == "img"] == [f"./{name}.png"]
    assert "script" not in dict(tags)
    assert "unknown key '<b>'" in "".join(texts)
    table = cli("batch", f"in/{name} bad.toml", "-o", "out")[1].splitlines()
    assert "failed" in table[1]
    assert "unknown key '<b>'" in table[1]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--window", "haming"], "hamming"),
        (["--tls-key", "key.pem"], "--scheduler"),
        (["--backend", "cpu", "--device", "1"], "--device"),
        (["--backend", "cuda", "--device", "99"], "cuda backend cannot run"),
    ],
)
def test_a_bad_option_stops_the_batch_before_any_scene(cli, scene, tmp_path, options, cause):
    status, _, messages = cli("batch", scene, "-o", tmp_path / "out", *options)
    assert (status, messages.count("\n")) == (2, 1)
    assert cause in messages


@pytest.fixture
def cards_in_workers(host_gpu, tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(
        "import sys\nfrom support.host_cuda import machine, stand_in\n"
        "sys.modules.update(stand_in.modules())\nmachine.reset()\n"
    )
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(tmp_path), str(TESTS)]))


@pytest.mark.usefixtures("cards_in_workers")
def test_each_gpu_gets_a_worker(run):
    paths = [add_scene(f"in/{seed}", seed) for seed in range(3)]
    status, scenes = run("in", "--backend", "auto", real_workers=True)
    assert (status, column(scenes, "backend")) == (0, ["cuda"] * 3)
    assert len(set(column(scenes, "worker"))) == 2
    assert column(scenes, "device")[:2] == [0, 1]
    for path, scene in zip(paths, scenes, strict=True):
        assert difference_db(gpusar.open(scene["output"]).data, gpusar.focus(path, backend="cpu").data) < -80


def test_a_worker_asks_for_the_next_scene_while_it_writes_one(tmp_path, monkeypatch):
    messages, may_finish, finish = queue.SimpleQueue(), threading.Event(), PendingProduct.finish
    monkeypatch.setattr(PendingProduct, "finish", lambda *arguments: may_finish.wait(60) and finish(*arguments))
    scenes = _Scenes(SimpleNamespace(send=messages.put))
    for number in range(2):
        home, destination = add_scene(tmp_path / f"in/{number}", number), Destination(tmp_path / f"{number}.h5")
        scenes.start(number, Task(home, destination, Request.of(backend="cpu"), None, VERSION, overlaps=True))
        assert messages.get(timeout=60) == (number, None)
    assert not list(tmp_path.glob("*.h5"))
    may_finish.set()
    assert {messages.get(timeout=60)[1].status for _ in range(2)} == {"focused"}


@posix_only
@pytest.mark.usefixtures("cards_in_workers")
def test_a_stopped_batch_on_a_card_leaves_no_partial_file(tmp_path):
    add_scene(tmp_path / "in/a"), add_scene(tmp_path / "in/b", lines=40_000)
    process = start("batch", tmp_path / "in", "-o", out := tmp_path / "out", "--backend", "cuda", "--device", "1")
    wait_for((out / "a.png").exists), wait_for(lambda: partials(out))
    process.terminate()
    assert "Traceback" not in process.communicate()[1]
    assert set(contents(out)) == {"a.h5", "a.png", "summary.json", "summary.html"}


def writer_in(folder, parent):
    """Return the child process of `parent` that is writing a product, or None."""
    wait_for(lambda: partials(folder))
    for child in psutil.Process(parent.pid).children():
        if any(file.path.endswith("partial") for file in child.open_files()):
            return child
    return None


@posix_only
def test_a_scene_that_kills_its_workers_fails_alone(tmp_path):
    add_scene(tmp_path / "in/a", lines=20_000), add_scene(tmp_path / "in/b")
    process = start("batch", tmp_path / "in", "-o", out := tmp_path / "out", "--backend", "cpu", "--json")
    for _ in range(2):
        (worker := wait_for(lambda: writer_in(out, process))).kill()
        wait_for(lambda worker=worker: not worker.is_running())
    scenes = json.loads(process.communicate()[0])["scenes"]
    assert (process.returncode, column(scenes, "status")) == (1, ["failed", "focused"])
    assert "worker died (signal 9)" in scenes[0]["error"]
    assert set(contents(out)) == {"b.h5", "b.png", "summary.json", "summary.html"}


@posix_only
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_a_stopped_batch_leaves_no_worker_and_resumes(tmp_path, run, name):
    add_scene("in/a"), add_scene("in/b", lines=20_000)
    process = start("batch", "in", "-o", "out", "--backend", "cpu", process_group=0)
    wait_for(Path("out/a.png").exists)
    worker = wait_for(lambda: writer_in(Path("out"), process))
    os.killpg(process.pid, signal.SIGINT) if name == "SIGINT" else process.kill()
    table, messages = process.communicate()  # This also waits for the worker, which shares the pipes.
    assert "Traceback" not in messages
    assert name == "SIGKILL" or (process.returncode, "1 focused, 1 unfinished" in table) == (1, True)
    wait_for(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE)
    assert not partials(Path("out"))
    assert column(run("in")[1], "status") == ["skipped", "focused"]
