"""Compile the C kernels into one shared library. Run this file to rebuild it in a checkout."""

import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import zlib
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

ROOT = Path(__file__).parent
LIBRARY = "dse/linalg/kernels.so"
# No fused multiply-adds and no tuning to this processor: ranks on unlike hosts must agree.
FLAGS = ["-std=c99", "-O3", "-fPIC", "-shared", "-fno-math-errno", "-ffp-contract=off"]


def system_compiler() -> list[str] | None:
    """The machine's C compiler, if it has one that can build a library."""
    command = shlex.split(os.environ.get("CC", "cc"))
    if not command or not shutil.which(command[0]):
        return None
    with tempfile.TemporaryDirectory() as folder:
        probe = [*command, *FLAGS, "-x", "c", "-", "-o", str(Path(folder, "probe.so"))]
        trial = subprocess.run(probe, input=b"#include <math.h>\n", capture_output=True)
    return command if trial.returncode == 0 else None


def compile_kernels() -> None:
    compiler = system_compiler() or [sys.executable, "-m", "ziglang", "cc", "-mcpu=baseline"]
    files = sorted(ROOT.glob("dse/**/*.[ch]"))
    sources = [str(file) for file in files if file.suffix == ".c"]
    stamp = f"-DSTAMP=built_from_{zlib.crc32(b''.join(file.read_bytes() for file in files))}"
    # Running processes keep the old library mapped, so the new one takes its place by renaming.
    fresh = ROOT / f"{LIBRARY}.{os.getpid()}.so"
    subprocess.run([*compiler, *FLAGS, stamp, *sources, "-lm", "-o", str(fresh)], check=True)
    fresh.replace(ROOT / LIBRARY)


class KernelHook(BuildHookInterface):
    def dependencies(self) -> list[str]:
        return [] if system_compiler() else ["ziglang==0.15.2"]

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        compile_kernels()
        platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
        build_data.update(pure_python=False, tag=f"py3-none-{platform}")
        build_data["artifacts"].append(LIBRARY)


if __name__ == "__main__":
    compile_kernels()
