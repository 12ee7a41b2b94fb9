"""The vehicles and the field packs as one fleet: a first run, more logs, and nothing new.

python benchmarks/fleet.py DATA_DIR [OUT_DIR]
"""

import gzip
import json
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import yaml

FIRST = 0.9  # of each log's rows, in the first run


def cpu_s(folder):
    def used_s():
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    before_s = used_s()
    words = "fleet", folder / "fleet.yaml", "--out-dir", folder / "out", "--jobs", "1"
    subprocess.run([sys.executable, "-m", "cellgraph", *words], check=True)
    return used_s() - before_s


def main(data, folder):
    packs, later = {}, {}
    for path in sorted([*data.glob("vehicles/*/dataset.json"), *data.glob("field/*/dataset.json")]):
        name, about = path.parent.name, json.loads(path.read_text())
        text = gzip.decompress(path.with_name("log.csv.gz").read_bytes()).decode()
        heading, *rows = text.splitlines(keepends=True)
        cut = int(FIRST * len(rows))
        (folder / name).mkdir(parents=True)
        (folder / name / "1.csv").write_text("".join([heading, *rows[:cut]]))
        later[folder / name / "2.csv"] = "".join([heading, *rows[cut:]])
        size_ah = about["nameplate_ah"]
        packs[name] = {"logs": name, "cell": about["cell"], "cell_capacity_ah": size_ah}
        print(f"{name}: its smallest cell's reference is {min(about['capacity_ah']) / size_ah:.0%}")
    (folder / "fleet.yaml").write_text(yaml.safe_dump({"packs": packs}))
    first_s = cpu_s(folder)
    for path, text in later.items():
        path.write_text(text)
    more_s, same_s = cpu_s(folder), cpu_s(folder)
    print(f"CPU: {first_s:.0f} s at first, {more_s:.0f} s with more logs, {same_s:.0f} s with none")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1]), Path(sys.argv[2] if len(sys.argv) > 2 else scratch))
