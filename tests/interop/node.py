"""Runs a script on Node, from a cached copy of its folder in which its packages are installed."""

import fcntl
import hashlib
import os
import shutil
import subprocess
from pathlib import Path


def node_command(script):
    return ["node", str(with_packages(Path(script).parent) / Path(script).name)]


def with_packages(name):
    folder = Path(__file__).parent / name
    digest = hashlib.sha256((folder / "package.json").read_bytes()).hexdigest()[:16]
    cache = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "labgate-interop" / digest
    shutil.copytree(folder, cache, dirs_exist_ok=True)
    with (cache / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (cache / "installed").exists():
            flags = "--no-package-lock", "--ignore-scripts", "--no-audit", "--no-fund", "--loglevel=error"
            subprocess.run(["npm", "install", *flags], cwd=cache, check=True)
            (cache / "installed").touch()
    return cache
