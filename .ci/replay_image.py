"""Carries out a Dockerfile's instructions in a scratch folder, for machines with no Docker engine.

Usage: replay_image.py DOCKERFILE COMMAND...
Each COMMAND is one argument string for the entry point; "CMD" in it stands for the image's default.
The base image is this machine's Python, with an empty environment. An unknown instruction is an error.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

CONTEXT = Path(__file__).parents[1]
IMAGE_PATHS = re.compile(r"(?<![\w/.)])/(src|opt|data|tmp)\b")
INSTALLER_SETTINGS = re.compile(r"PIP_.*|.*_proxy|SSL_CERT_.*|.*_CA_BUNDLE|HOME", re.IGNORECASE)


class Image:
    def __init__(self, folder: Path) -> None:
        self.folder, self.root, self.stage = folder, folder / "root", None
        self.entry, self.default = [], []
        (folder / "bin").mkdir()
        (folder / "bin" / "python").symlink_to(base_python())

    def apply(self, instruction: str, text: str) -> None:
        words = shlex.split(IMAGE_PATHS.sub(rf"{self.root}/\1", text))
        match instruction:
            case "FROM":
                if self.stage:
                    self.root.rename(self.folder / self.stage)
                self.stage, self.workdir, self.user = words[2] if words[2:] else None, self.root, 0
                self.environment = {"PATH": f"{self.folder / 'bin'}:/usr/bin:/bin"}
                (self.root / "tmp").mkdir(parents=True)
                (self.root / "tmp").chmod(0o1777)
            case "WORKDIR":
                self.workdir = Path(words[0])
                self.workdir.mkdir(exist_ok=True)
            case "COPY" if words[0].startswith("--from="):
                built = self.folder / words[0].removeprefix("--from=") / Path(words[1]).relative_to(self.root)
                Path(words[2]).parent.mkdir(parents=True, exist_ok=True)
                built.rename(words[2])
            case "COPY":
                for source in (CONTEXT / name for name in words[:-1]):
                    (shutil.copytree if source.is_dir() else shutil.copy)(source, self.workdir / words[-1])
            case "RUN":
                settings = {name: value for name, value in os.environ.items() if INSTALLER_SETTINGS.fullmatch(name)}
                command = ["sh", "-c", IMAGE_PATHS.sub(rf"{self.root}/\1", text)]
                subprocess.run(command, cwd=self.workdir, env=settings | self.environment, check=True)
            case "ENV":
                for name, value in (word.split("=", 1) for word in words):
                    self.environment[name] = value.replace("$PATH", self.environment["PATH"])
            case "USER":
                self.user = int(words[0].partition(":")[0])
            case "ENTRYPOINT":
                self.entry = json.loads(text)
            case "CMD":
                self.default = json.loads(text)
            case _:
                raise SystemExit(f"cannot replay {instruction}")

    def run(self, arguments: str) -> None:
        if not self.user:
            raise SystemExit("the image runs as root")
        switch = os.getuid() == 0 and open_to_all(base_python())
        command = [*self.entry, *shlex.split(arguments.replace("CMD", shlex.join(self.default)))]
        print(f"--- {shlex.join(command)}, as user {self.user if switch else os.getuid()}", flush=True)
        identity = {"user": self.user, "group": self.user, "extra_groups": []} if switch else {}
        subprocess.run(command, cwd=self.workdir, env=self.environment, check=True, **identity)


def open_to_all(path: Path) -> bool:
    return all(part.stat().st_mode & 0o001 for part in (path, *path.parents))


def base_python() -> Path:
    """The system's if it will do, since a private one is out of the image's user's reach."""
    system, test = Path("/usr/bin/python3"), "import ensurepip, sys; sys.exit(sys.version_info < (3, 11))"
    usable = system.exists() and not subprocess.run([system, "-c", test], capture_output=True).returncode
    return (system if usable else Path(sys.executable)).resolve()


def main(dockerfile: str, *commands: str) -> None:
    with tempfile.TemporaryDirectory() as name:
        Path(name).chmod(0o755)
        image = Image(Path(name))
        for line in Path(dockerfile).read_text().splitlines():
            if line and not line.startswith("#"):
                image.apply(*line.split(maxsplit=1))
        for command in commands:
            image.run(command)


if __name__ == "__main__":
    main(*sys.argv[1:])
