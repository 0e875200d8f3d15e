"""Other ways to run a workload. Each gives the seconds of its fastest round, and its answer."""

import ctypes
import itertools
import json
import shutil
import subprocess
from pathlib import Path
from typing import Any

from report import ROOT, Run, Skipped, timed
from workloads import Workload

Timing = tuple[float, Any]

# Wrapping integers and unfused floats, as in Residua.
GCC_FLAGS = ["-O2", "-fwrapv", "-ffp-contract=off", "-fno-math-errno", "-shared", "-fPIC"]

_libraries = itertools.count()


def require(tool: str) -> str:
    if shutil.which(tool) is None:
        raise Skipped(f"{tool} is not installed")
    return tool


def _self_timed(run: Run, *command: str | Path) -> Timing:
    """For a program that prints its own seconds and its answer."""

    def once() -> Timing:
        seconds, answer = subprocess.check_output(command, text=True).split(maxsplit=1)
        return float(seconds), json.loads(answer)

    return run.best(once)


def ocaml(run: Run, workload: Workload, answer_type: str, compiler: str, *flags: str) -> Timing:
    *_, last = workload.args(workload.size).values()
    argument = (
        last if isinstance(last, int) else '"' + "".join(f"\\{byte:03}" for byte in last.encode()) + '"'
    )
    answer_format = {"int": "%d", "float": "%.17e", "string": "%S"}[answer_type]
    (run.scratch / "peer.ml").write_text(
        f"{workload.source}\nlet () = let start = Sys.time () in\n"
        f"let answer = {workload.ocaml} {argument} in\n"
        f'Printf.printf "%f {answer_format}" (Sys.time () -. start) answer\n'
    )
    subprocess.run(
        [require(compiler), "-w", "-a", *flags, "peer.ml", "-o", "peer"], cwd=run.scratch, check=True
    )
    return _self_timed(run, run.scratch / "peer")


def luajit(run: Run, workload: Workload, script: Path) -> Timing:
    return _self_timed(run, require("luajit"), script, str(workload.size))


def gcc(run: Run, source: Path, *flags: str) -> tuple[float, Path]:
    """The seconds that it took, and the shared library."""
    library = run.scratch / f"peer{next(_libraries)}.so"
    command = [require("gcc"), *GCC_FLAGS, str(source), "-o", str(library), *flags]
    return timed(lambda: subprocess.run(command, check=True))[0], library


def _c_arguments(value: Any) -> list[Any]:
    """A number, or an array with its length. Packets come with an array of their own lengths."""
    if isinstance(value, int | float):
        return [ctypes.c_long(value) if isinstance(value, int) else ctypes.c_double(value)]

    def array(kind: Any, items: list[Any]) -> Any:
        return (kind * len(items))(*items)

    if isinstance(value[0], dict):
        packets = [bytes.fromhex(packet["hex"]) for packet in value]
        arrays = [array(ctypes.c_char_p, packets), array(ctypes.c_long, [len(packet) for packet in packets])]
    elif isinstance(value[0], list):
        arrays = [array(ctypes.POINTER(ctypes.c_double), [array(ctypes.c_double, row) for row in value])]
    else:
        arrays = [array(ctypes.c_long, value)]
    return [*arrays, ctypes.c_long(len(value))]


def c_function(run: Run, library: Path, answer_type: str, values: list[Any]) -> Timing:
    """Times the library's function `run`."""
    function = ctypes.CDLL(str(library)).run
    function.restype = {"int": ctypes.c_long, "float": ctypes.c_double, "string": ctypes.c_char_p}[
        answer_type
    ]
    arguments = [argument for value in values for argument in _c_arguments(value)]
    seconds, answer = run.best(lambda: timed(lambda: function(*arguments)))
    return seconds, answer.decode() if isinstance(answer, bytes) else answer


def libpcap(run: Run, workload: Workload) -> Timing:
    probe = subprocess.run(
        [require("gcc"), "-E", "-include", "pcap.h", "-x", "c", "/dev/null"], capture_output=True
    )
    if probe.returncode != 0:
        raise Skipped("libpcap is not installed")
    _, library = gcc(run, ROOT / "bench/peers/pcap.c", "-lpcap")
    words = [
        instruction[part] for instruction in workload.static["filter"] for part in ("code", "jt", "jf", "k")
    ]
    return c_function(run, library, "int", [words, *workload.args(workload.size).values()])
