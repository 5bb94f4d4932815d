"""Time whole commands of the current code beside those of an earlier commit, in turn.

    python -m benchmarks.speed EXAMPLES [--against a504842] [--only small] [--scale 1]

EXAMPLES is the folder of swiss.toml and sheridan.toml. The other inputs are simulated, and
`--scale` shrinks them. The parts are small, national, 30m, 10m, points and states. Times are
medians, with kernels compiled, and include starting Python. Frames are built on one core.
"""

import argparse
import os
import re
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from statistics import median

import geopandas
import pandas as pd

from benchmarks import frame, national
from benchmarks.measuring import CURRENT, run_command

DESIGN = f"""
[years]
design = {list(frame.YEARS[:4])}
holdout = {list(frame.YEARS[4:])}
"""
TARGETS = "cultivated = 0.01\ncorn = 0.02\nsoybeans = 0.02\nwinter_wheat = 0.04\n"
POINTS = "[points]\nper_unit = [2, 25]\nunit_cost = 10\npoint_cost = 1\n"
REGRESSION = '[estimator]\nkind = "regression"\nmap_lag = 1\n[design]\nassurance = 0.9'


class Bench:
    """The earlier code, a scratch folder, and the most memory that each command has taken."""

    def __init__(self, folder: Path, commit: str, examples: Path, scale: float) -> None:
        self.folder, self.commit, self.examples, self.scale = folder, commit, examples, scale
        self.versions = {commit: folder / "earlier", "current": CURRENT}
        self.peaks: dict[str, int] = {}
        subprocess.run(
            ["git", "archive", "-o", folder / "code.tar", commit], cwd=CURRENT, check=True
        )
        shutil.unpack_archive(folder / "code.tar", self.versions[commit])

    def command(
        self, name: str, version: str, *arguments: object
    ) -> dict[str, Callable[[], float]]:
        """Describe a command, which writes into a new folder of its name."""

        def call() -> float:
            shutil.rmtree(self.folder / name, ignore_errors=True)
            seconds, peak = run_command(
                [*arguments, "--out", self.folder / name], self.versions[version]
            )
            self.peaks[name] = max(peak, self.peaks.get(name, 0))
            return seconds

        return {name: call}

    def both(self, name: str, *arguments: object) -> dict[str, Callable[[], float]]:
        """Describe a command in each version."""
        calls = (self.command(f"{name}, {v}", v, *arguments) for v in self.versions)
        return {name: call for own in calls for name, call in own.items()}

    def in_turn(self, calls: Mapping[str, Callable[[], float]], repeats: int) -> dict[str, float]:
        """Make the calls in turn, since a machine's speed drifts. Returns the medians."""
        rounds = [{name: call() for name, call in calls.items()} for _ in range(repeats)]
        medians = {name: median(own[name] for own in rounds) for name in calls}
        for name, seconds in medians.items():
            each, strata = (
                ", ".join(f"{own[name]:.1f}" for own in rounds),
                self.folder / name / "strata.csv",
            )
            facts = f", {self.peaks[name] / 1e9:.2f} GB" if name in self.peaks else ""
            facts += f", n = {pd.read_csv(strata)['n'].sum():,}" if strata.exists() else ""
            print(f"  {name}: {seconds:.2f} s ({each}){facts}", flush=True)
        return medians

    def config(self, name: str, text: str) -> Path:
        """Write a config beside the simulated inputs."""
        (self.folder / f"{name}.toml").write_text(text)
        return self.folder / f"{name}.toml"

    def warm_up(self) -> None:
        """Compile the kernels, as a machine does once."""
        for name in ("swiss", "sheridan"):
            for call in self.both(name, "run", self.examples / f"{name}.toml").values():
                call()
        self.command("points", "current", "run", self.examples / "sheridan_points.toml")["points"]()

    def small(self) -> None:
        """The two examples at their defaults, and on one worker."""
        for name in ("swiss", "sheridan"):
            run = "run", self.examples / f"{name}.toml"
            alone = self.command(f"{name}, current, one worker", "current", *run, "--workers", 1)
            earlier, current, one = self.in_turn(self.both(name, *run) | alone, 5).values()
            print(f"{name}: {earlier / current:.2f}× as fast, and {one / current:.2f}× one worker")

    def national(self) -> None:
        """3 million units in 48 states; and with regression and assurance."""
        config = national.prepare(
            self.folder, 62_500 * (states := max(round(48 * self.scale), 2)), states
        )
        more = self.config("more", config.read_text().replace("[design]", REGRESSION))
        calls = self.both("national", "run", config)
        calls |= self.command("with regression and assurance", "current", "run", more)
        earlier, current, fuller = self.in_turn(calls, 1).values()
        print(f"national: {earlier / current:.2f}× as fast; with more, {earlier / fuller:.2f}×")

    def at_30_m(self) -> None:
        """80,000 sections in 8 years."""
        text = frame.with_sections(self.folder, round(80_000 * self.scale), 1)
        config, paths = (
            self.config("30m", text + DESIGN),
            sorted(self.folder.glob("simulated_cdl*")),
        )
        with one_core():
            ours = self._beside_decoding("30 m", config, paths)
            units = geopandas.read_parquet(self.folder / "30 m, current" / "frame.parquet")
            for name, seconds in frame.peers(paths, units, 0.04).items():
                print(f"{name}: {seconds:.0f} s, {seconds / ours:.1f}× as long as ours")

    def at_10_m(self) -> None:
        """A grid on 20,000 square miles in 4 years."""
        frame.at_10_m(self.folder, round(20_000 * self.scale), ("lzw", "deflate"))
        for kind in ("lzw", "deflate"):
            text = f'[frame]\nrasters = "{kind}_{{year}}.tif"\ngrid = "1 mi"\n'
            config = self.config("10m", text + DESIGN.partition("holdout")[0])
            with one_core():
                self._beside_decoding(
                    f"10 m, {kind}", config, sorted(self.folder.glob(f"{kind}_*"))
                )

    def points(self) -> None:
        """A state of 80,000 sections from rasters to report, without points and with them."""
        text = (
            frame.with_sections(self.folder, round(80_000 * self.scale), 1)
            + DESIGN
            + f"[targets]\n{TARGETS}"
        )
        calls = self.command("whole units", "current", "run", self.config("whole", text))
        calls |= self.command("points", "current", "run", self.config("points", text + POINTS))
        whole, points = self.in_turn(calls, 1).values()
        print(f"points: {points / whole:.2f}× as long as without")

    def states(self) -> None:
        """Ten states of 62,500 sections, from rasters to reports, under national targets."""
        text = frame.with_sections(self.folder, round(625_000 * self.scale), 10) + DESIGN
        config = self.config("states", f"{text}[national_targets]\n{TARGETS}")
        earlier, current = self.in_turn(self.both("ten states", "run", config), 1).values()
        print(f"ten states: {earlier / current:.2f}× as fast")

    def _beside_decoding(self, name: str, config: Path, paths: list[Path]) -> float:
        calls = self.both(name, "frame", config)
        calls |= {
            f"decoding {how}": partial(timed, way) for how, way in frame.decoders(paths).items()
        }
        earlier, current, *decoding = self.in_turn(calls, 3).values()
        print(
            f"{name}: {current / min(decoding):.2f}× the fastest decoding; "
            f"{self.commit}: {earlier / min(decoding):.2f}×"
        )
        return current


def timed(work: Callable[[], object]) -> float:
    """Return the seconds that `work` takes."""
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


@contextmanager
def one_core() -> Iterator[None]:
    """Keep this process, and those that it starts, to one core."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


PARTS = {
    "small": Bench.small,
    "national": Bench.national,
    "30m": Bench.at_30_m,
    "10m": Bench.at_10_m,
    "points": Bench.points,
    "states": Bench.states,
}


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("examples", type=Path)
    parser.add_argument("--against", default="a504842", help="the earlier commit")
    parser.add_argument("--only", default="", help="a pattern for the parts' names")
    parser.add_argument("--scale", type=float, default=1.0)
    options = parser.parse_args()
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    with tempfile.TemporaryDirectory(prefix="areaframe-benchmark-") as scratch:
        bench = Bench(Path(scratch), options.against, options.examples.resolve(), options.scale)
        bench.warm_up()
        for name, part in PARTS.items():
            if re.search(options.only, name):
                part(bench)


if __name__ == "__main__":
    main()
