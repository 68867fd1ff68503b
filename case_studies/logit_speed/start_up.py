"""A whole `rtr-logit fit` of Electricity, from process start, beside an earlier commit."""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from ..choice_models import in_new_process, time_xlogit
from ..datasets import load

ROOT, EARLIER, REPEATS = Path(__file__).parents[2], "b806124", 9
TERMS = ["pf", "cl", "loc", "wk", "tod", "seas"]
MODEL = f"""[data]
file = "electricity.csv"
choice = "choice"
alt = "alt"
situation = "obsID"
person = "id"
[model]
formula = "{" + ".join(TERMS)}"
[model.random]
""" + "".join(f'{term} = "normal"\n' for term in TERMS)


def fit(source: Path, folder: Path, cache: Path, *flags: str) -> tuple[float, float]:
    """Seconds, and peak MB (on Linux)."""
    paths = os.pathsep.join(map(str, [source, source / "models"]))
    environment = os.environ | {"PYTHONPATH": paths, "NUMBA_CACHE_DIR": str(cache)}
    command = [sys.executable, "-m", "rtr_logit", "fit", "model.toml", *flags]
    started = time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    _, status, usage = os.wait4(
        subprocess.Popen(command, cwd=folder, env=environment, **quiet).pid, 0
    )
    if status:
        raise SystemExit(f"the fit failed in {source}")
    return time.perf_counter() - started, usage.ru_maxrss * 1024 / 1e6


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        load("electricity").to_csv(folder / "electricity.csv", index=False)
        (folder / "model.toml").write_text(MODEL)
        subprocess.run(["git", "archive", "-o", folder / "old.tar", EARLIER], cwd=ROOT, check=True)
        shutil.unpack_archive(folder / "old.tar", folder / "old")
        sources = {"old": folder / "old", "new": ROOT}
        for title, caches in (("empty cache", range(5)), ("warm cache", [0] * REPEATS)):
            rounds = [
                [fit(source, folder, folder / f"{key}_{cache}") for key, source in sources.items()]
                for cache in caches
            ]
            old, new = (
                [statistics.median(each) for each in zip(*runs, strict=True)]
                for runs in zip(*rounds, strict=True)
            )
            print(
                f"{title}: {EARLIER} {old[0]:.2f} s, {old[1]:.0f} MB; now {new[0]:.2f} s, "
                f"{new[1]:.0f} MB; ratio {new[0] / old[0]:.2f}"
            )
        report(folder, folder / "new_0")


def report(folder: Path, cache: Path) -> None:
    flags = ["--report", "fit.html", "--price", "pf"]
    fit(ROOT, folder, cache, *flags)  # compiles the kernel for predictions
    more = (fit(ROOT, folder, cache, *flags)[0] - fit(ROOT, folder, cache)[0] for _ in range(5))
    seconds, size = statistics.median(more), (folder / "fit.html").stat().st_size
    unit = in_new_process(time_xlogit)[0]
    print(f"a report adds {seconds:.1f} s, {seconds / unit:.2f} yardsticks; {size / 1e3:.0f} kB")


if __name__ == "__main__":
    main()
