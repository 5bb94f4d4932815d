"""Time whole commands of the current code beside those of an earlier commit, in turn.

    python -m benchmarks.speed EXAMPLES [--against b19f148] [--only small] [--scale 1] [--keep DIR]

EXAMPLES is the folder of swiss.toml and sheridan.toml. The other inputs are simulated, which takes
ten minutes and 12 GB for the nation. `--scale` shrinks them, and `--keep` saves them for next time.
The parts are small, new_folder, state, states, nation, table, 30m, 10m and points.

Commands that are compared run in turns of two seconds. Times are medians, with kernels compiled,
and include starting Python. Runs have two workers, and frames are built on one core.
"""

import argparse
import os
import re
import shutil
import subprocess
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median

import geopandas
import pandas as pd

from benchmarks import frame, national
from benchmarks.measuring import CURRENT, Command, run_in_turn

DESIGN = f"""
[years]
design = {list(frame.YEARS[:4])}
holdout = {list(frame.YEARS[4:])}
"""
TARGETS = "cultivated = 0.01\ncorn = 0.02\nsoybeans = 0.02\nwinter_wheat = 0.04\n"
NATIONAL_TARGETS = "cultivated = 0.005\ncorn = 0.01\nsoybeans = 0.01\nwinter_wheat = 0.02\n"
STATE = f"""seed = 1
[frame]
table = "state.parquet"
id = "id"
coordinates = ["x", "y"]
crs = "EPSG:5070"
{DESIGN}
[targets]
cultivated = 0.03
corn = 0.07
soybeans = 0.07
winter_wheat = 0.14
"""
POINTS = "[points]\nper_unit = [2, 25]\nunit_cost = 10\npoint_cost = 1\n"
REGRESSION = '[estimator]\nkind = "regression"\nmap_lag = 1\n[design]\nassurance = 0.9'
NO_DRAWS = "[evaluation]\ndraws = 0\n"
FEW_MILES = 300
"""The size of a frame that stands for a command's start-up: a hundredth of the real one, or so."""


class Bench:
    """The earlier code, a scratch folder, and the folder of the simulated inputs."""

    def __init__(self, folder: Path, options: argparse.Namespace) -> None:
        self.folder = folder
        self.commit = options.against
        self.examples = options.examples.resolve()
        self.scale = options.scale
        self.inputs = (options.keep or folder / "inputs").resolve()
        self.earlier = folder / "earlier"
        archive = folder / "code.tar"
        subprocess.run(["git", "archive", "-o", archive, self.commit], cwd=CURRENT, check=True)
        shutil.unpack_archive(archive, self.earlier)

    def both(self, name: str, command: Command) -> dict[str, Command]:
        """Name a command in each version, the earlier first."""
        earlier = replace(command, code=self.earlier)
        return {f"{name}, {self.commit}": earlier, f"{name}, current": command}

    def in_turn(
        self,
        commands: Mapping[str, Command],
        repeats: int,
        before_each: Callable[[], object] | None = None,
        others: Mapping[str, Callable[[], object]] | None = None,
    ) -> list[float]:
        """Return the median seconds of the commands, and then those of some other work.

        Each command writes to a folder of its name, which is new unless `before_each` fills it.
        """
        times = defaultdict(list)
        peaks: dict[str, int] = defaultdict(int)
        for _ in range(repeats):
            runs = {}
            for name, command in commands.items():
                shutil.rmtree(self.folder / name, ignore_errors=True)
                arguments = [*command.arguments, "--out", self.folder / name]
                runs[name] = replace(command, arguments=arguments)
            if before_each:
                before_each()
            run_in_turn(list(runs.values()))
            for name, run in runs.items():
                times[name].append(run.seconds)
                peaks[name] = max(peaks[name], run.peak)
            for name, work in (others or {}).items():
                times[name].append(timed(work))
        for name, seconds in times.items():
            each = ", ".join(f"{value:.1f}" for value in seconds)
            facts = f", {peaks[name] / 1e9:.2f} GB" if name in peaks else ""
            if (strata := self.folder / name / "strata.csv").exists():
                facts += f", n = {pd.read_csv(strata)['n'].sum():,}"
            print(f"  {name}: {median(seconds):.2f} s ({each}){facts}", flush=True)
        return [median(seconds) for seconds in times.values()]

    def simulated(self, name: str, make: Callable[[Path], str | None]) -> tuple[Path, str]:
        """Return the folder of some inputs, and what `make` returned on filling it."""
        folder = self.inputs / name
        finished = folder / "finished.txt"
        if not finished.exists():
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir(parents=True)
            finished.write_text(make(folder) or "")
        return folder, finished.read_text()

    def sections(self, count: int, states: int) -> tuple[Path, str]:
        """Return the folder of a landscape at 30 m, and its config without targets."""
        make = partial(frame.with_sections, sections=count, states=states)
        folder, text = self.simulated(f"{count} sections in {states}", make)
        return folder, text + DESIGN

    def state_table(self) -> Path:
        """Return the folder of a table of 80,000 units."""
        units = round(80_000 * self.scale)

        def make(folder: Path) -> None:
            national.simulate_state(3, units).to_parquet(folder / "state.parquet")

        return self.simulated(f"{units} units", make)[0]

    def example(self, name: str) -> Command:
        """Describe the run of one of the examples."""
        return run_of(self.examples / f"{name}.toml")

    def warm_up(self) -> None:
        """Compile the kernels, as a machine does once."""
        commands = self.both("swiss", self.example("swiss"))
        commands |= self.both("sheridan", self.example("sheridan"))
        commands["points"] = self.example("sheridan_points")
        commands["state"] = run_of(config(self.state_table(), "state", STATE))
        print("Warming up:")
        self.in_turn(commands, 1)

    def small(self) -> None:
        """The two examples."""
        for name in ("swiss", "sheridan"):
            earlier, current = self.in_turn(self.both(name, self.example(name)), 7)
            print(f"{name}: {earlier / current:.2f}× as fast")

    def new_folder(self) -> None:
        """An example in a new temporary folder, as in every job of some schedulers."""
        temporary = self.folder / "temporary"
        command = self.example("sheridan")
        in_new = replace(command, environment={"TMPDIR": str(temporary)})

        def empty() -> None:
            shutil.rmtree(temporary, ignore_errors=True)
            temporary.mkdir()

        self.in_turn({f"new folder, {self.commit}": replace(in_new, code=self.earlier)}, 1, empty)
        new, usual = self.in_turn({"new folder": in_new, "usual folder": command}, 7, empty)
        print(f"a new temporary folder: {new / usual:.2f}× as long")

    def state(self) -> None:
        """A state of 80,000 units from a table, with all checks; and after a target has changed."""
        folder = self.state_table()
        commands = self.both("state", run_of(config(folder, "state", STATE)))
        earlier, current = self.in_turn(commands, 3)
        print(f"state: {earlier / current:.2f}× as fast")

        changed = config(folder, "changed", STATE.replace("corn = 0.07", "corn = 0.06"))
        again = self.both("changed target", run_of(changed))

        def start_from_first_runs() -> None:
            for first, second in zip(commands, again, strict=True):
                shutil.copytree(self.folder / first, self.folder / second)

        earlier, current = self.in_turn(again, 1, start_from_first_runs)
        print(f"after a changed target: {earlier / current:.2f}× as fast")

    def states(self) -> None:
        """Ten states of 62,500 sections, from rasters to reports, under national targets."""
        folder, text = self.sections(round(625_000 * self.scale), 10)
        text += f"[national_targets]\n{TARGETS}"
        commands = self.both("ten states", run_of(config(folder, "unchecked", text + NO_DRAWS)))
        commands["with the Monte Carlo check"] = run_of(config(folder, "checked", text))
        earlier, current, checked = self.in_turn(commands, 2)
        print(f"ten states: {earlier / current:.2f}× as fast; checked, {earlier / checked:.2f}×")

    def nation(self) -> None:
        """3 million sections in 48 states, from rasters to reports, with the Monte Carlo check."""
        states = max(round(48 * self.scale), 2)
        folder, text = self.sections(62_500 * states, states)
        whole = config(folder, "nation", f"{text}[national_targets]\n{NATIONAL_TARGETS}")
        self.in_turn({"nation": run_of(whole)}, 1)

    def table(self) -> None:
        """3 million units in 48 states from a table; and with regression and assurance."""
        states = max(round(48 * self.scale), 2)
        make = partial(national.prepare, units=62_500 * states, states=states)
        folder, text = self.simulated(f"table of {states}", make)
        commands = self.both("table", run_of(config(folder, "table", text)))
        more = config(folder, "more", text.replace("[design]", REGRESSION))
        commands["with regression and assurance"] = run_of(more)
        earlier, current, fuller = self.in_turn(commands, 1)
        print(f"table: {earlier / current:.2f}× as fast; with more, {earlier / fuller:.2f}×")

    def at_30_m(self) -> None:
        """80,000 sections in 8 years."""
        folder, text = self.sections(round(80_000 * self.scale), 1)
        few, few_text = self.sections(FEW_MILES, 1)
        paths = sorted(folder.glob("simulated_cdl*"))
        configs = config(folder, "frame", text), config(few, "frame", few_text)
        with one_core():
            ours = self._beside_decoding("30 m", *configs, paths)
            units = geopandas.read_parquet(self.folder / "30 m, current" / "frame.parquet")
            for name, seconds in frame.peers(paths, units, 0.04).items():
                print(f"{name}: {seconds:.0f} s, {seconds / ours:.1f}× as long as ours")

    def at_10_m(self) -> None:
        """A grid on 20,000 square miles in 4 years."""
        kinds = ("lzw", "deflate")
        folders = []
        for miles in (round(20_000 * self.scale), FEW_MILES):
            make = partial(frame.at_10_m, miles=miles, compressions=kinds)
            folders.append(self.simulated(f"{miles} miles at 10 m", make)[0])
        for kind in kinds:
            text = f'[frame]\nrasters = "{kind}_{{year}}.tif"\ngrid = "1 mi"\n'
            text += DESIGN.partition("holdout")[0]
            whole, few = (config(folder, kind, text) for folder in folders)
            paths = sorted(folders[0].glob(f"{kind}_*"))
            with one_core():
                self._beside_decoding(f"10 m, {kind}", whole, few, paths)

    def points(self) -> None:
        """A state of 80,000 sections from rasters to report, without points and with them."""
        folder, text = self.sections(round(80_000 * self.scale), 1)
        text += f"[targets]\n{TARGETS}"
        commands = {
            "whole units": run_of(config(folder, "whole", text)),
            "points": run_of(config(folder, "points", text + POINTS)),
        }
        whole, points = self.in_turn(commands, 1)
        print(f"points: {points / whole:.2f}× as long as without")

    def _beside_decoding(self, name: str, whole: Path, few: Path, paths: list[Path]) -> float:
        """Compare a frame, less one of a few units, with only decoding. Returns its whole time."""
        commands = self.both(name, Command(["frame", whole]))
        commands |= self.both("start-up", Command(["frame", few]))
        decoders = {f"decoding {how}": way for how, way in frame.decoders(paths).items()}
        earlier, current, earlier_start, start, *decoding = self.in_turn(
            commands, 5, others=decoders
        )
        print(
            f"{name}, less start-up: {(current - start) / min(decoding):.2f}× the fastest "
            f"decoding; {self.commit}: {(earlier - earlier_start) / min(decoding):.2f}×"
        )
        return current


def config(folder: Path, name: str, text: str) -> Path:
    """Write a config beside its inputs."""
    (folder / f"{name}.toml").write_text(text)
    return folder / f"{name}.toml"


def run_of(path: Path) -> Command:
    """Describe the run of a config."""
    return Command(["run", path, "--workers", 2])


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
    "new_folder": Bench.new_folder,
    "state": Bench.state,
    "states": Bench.states,
    "nation": Bench.nation,
    "table": Bench.table,
    "30m": Bench.at_30_m,
    "10m": Bench.at_10_m,
    "points": Bench.points,
}


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("examples", type=Path)
    parser.add_argument("--against", default="b19f148", help="the earlier commit")
    parser.add_argument("--only", default=".*", help="a pattern for the parts' whole names")
    parser.add_argument("--scale", type=float, default=1.0)
    parser.add_argument("--keep", type=Path, help="a folder for the simulated inputs")
    options = parser.parse_args()
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    with tempfile.TemporaryDirectory(prefix="areaframe-benchmark-") as scratch:
        bench = Bench(Path(scratch), options)
        bench.warm_up()
        for name, part in PARTS.items():
            if re.fullmatch(options.only, name):
                part(bench)


if __name__ == "__main__":
    main()
