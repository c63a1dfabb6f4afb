"""The `sionna-cp` command, a thin wrapper around the functions that run or load a study."""

import contextlib
import gc
import io
import os
import pathlib
import sys
from typing import Any

import sionna_cp
from sionna_cp.backend.compile_cache import reusing_compiled_code
from sionna_cp.cli.arguments import parse
from sionna_cp.cli.console import ConsoleProgress, without_native_logs
from sionna_cp.studies.interrupts import work_is_left_behind


def main(arguments: list[str] | None = None) -> int:
    """Run a command, and return its exit status.

    The status is 0 on success, 1 for a system error such as a full disk, 2 for bad input, 3 for a
    failed PMI test, and 130 after Ctrl-C. Without `arguments`, those of the process are used.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # The locale may not encode a label.
    try:
        given = parse(arguments)
        command, kind = given.pop("command"), given.pop("format", None)
        drawing = {name: given.pop(name, None) for name in ("style", "x", "y", "only")}
        drawing = {name: value for name, value in drawing.items() if value}
        for warning in given.pop("warnings"):
            ConsoleProgress().warn(warning)
        if command == "plot":
            result, folder = _load(**given, choice=drawing.keys() - {"style"})
        else:
            # A caller in Python may use TensorFlow afterwards, and it reads its flags only once.
            reuse = reusing_compiled_code() if arguments is None else contextlib.nullcontext()
            with reuse, without_native_logs(), contextlib.closing(ConsoleProgress()) as progress:
                compute = {"paper": _paper, "conformance": _conformance}.get(command, _study)
                result, folder = compute(command, given, progress)
        print(result.summary(), flush=True)
        if command == "conformance":
            print(f"\nIn {folder}: conformance.csv, and the run at each SNR")
        else:
            names = ", ".join(path.name for path in result.plot(folder, kind, **drawing))
            tables = "" if command == "plot" else "results.json, results.csv, "
            print(f"\nIn {folder}: {tables}{names}")
    except (ValueError, ImportError, OSError) as error:
        print("sionna-cp: error:", " ".join(str(error).split()), file=sys.stderr)
        return 1 if isinstance(error, OSError) else 2
    except KeyboardInterrupt:
        print(
            "sionna-cp: stopped. Run the same command again to resume.", file=sys.stderr, flush=True
        )
        if work_is_left_behind():
            sys.stdout.flush()
            # A normal exit would wait for the interrupted work. All finished work is stored.
            os._exit(130)
        return 130
    if arguments is None:
        gc.freeze()  # Garbage-collecting TensorFlow's objects would delay the exit by a second.
    return 3 if command == "conformance" and not result.passed else 0


def _study(command: str, given: dict[str, Any], progress: ConsoleProgress) -> tuple[Any, Any]:
    file, swept, flags = given.pop("file"), given.pop("sweep"), {**given, "study": command}
    scenario, over = (
        sionna_cp.load_sweep(file, **flags) if file else (sionna_cp.Scenario(**flags), {})
    )
    out = scenario.out or f"results/{command}-{{id}}"
    if not over and not swept:
        result = sionna_cp.run(scenario, out, progress=progress)
        return result, result.scenario.out
    results = sionna_cp.sweep(scenario, over | swept, out, progress=progress)
    return results, results.runs[0].scenario.out


def _paper(command: str, given: dict[str, Any], progress: ConsoleProgress) -> tuple[Any, Any]:
    folder = given.pop("out") or f"results/{command}-{given['draws']}-{given['seed']}"
    return sionna_cp.reproduce_paper(**given, out=folder, progress=progress), folder


def _conformance(command: str, given: dict[str, Any], progress: ConsoleProgress) -> tuple[Any, Any]:
    folder = given.pop("out") or f"results/{command}"
    return sionna_cp.run_conformance(**given, out=folder, progress=progress), folder


def _load(
    folders: list[str], out: str | None, title: str | None, choice: set[str]
) -> tuple[Any, Any]:
    result, path = sionna_cp.load_result(folders), pathlib.Path(folders[0])
    if isinstance(result, sionna_cp.PaperResult):
        for name in sorted(choice) + ["title"] * bool(title):
            raise ValueError(f"--{name} applies only to the results of compare and gain.")
    else:
        for run in result.runs if isinstance(result, sionna_cp.SweepResult) else [result]:
            run.scenario = run.scenario.replace(title=title or run.scenario.title)
        if not result.complete:
            print("This run is not finished. Run its command again to resume it.")
    if len(set(folders)) > 1:
        return result, out or "results/combined"
    return result, out or (path if path.is_dir() else path.parent)
