"""Too little memory, and too little disk."""

import json
import resource
import subprocess
import sys

import pytest

from support.median import draw


def solve(folder, nodes, *flags, cap=None):
    (folder / "i.json").write_text(json.dumps(draw(0, n=nodes).data.to_json()))
    command = [sys.executable, "-m", "spokewise", "solve", "--set=data.file=i.json", "--quiet", "--workers=1", *flags]
    capping = cap and (lambda: resource.setrlimit(cap[0], (cap[1], cap[1])))
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, preexec_fn=capping, check=False)


@pytest.mark.parametrize(("use", "cause"), [("direct", "in 1.5 GB of memory"), ("enumerate", "designs")])
def test_what_would_not_fit_under_a_memory_cap_is_refused_for_what_does(tmp_path, use, cause):
    cap = resource.RLIMIT_AS, 1_500_000_000
    refused = solve(tmp_path, 62, "--hubs=8", f"--set=decomposer.use={use}", cap=cap)
    assert refused.returncode == 2
    assert cause in refused.stderr and "What would work: benders" in refused.stderr
    assert "Status     optimal" in solve(tmp_path, 62, "--hubs=2", "--set=decomposer.use=benders", cap=cap).stdout


def test_a_full_disk_leaves_the_earlier_result_and_prints_the_new_one(tmp_path):
    assert solve(tmp_path, 8, "--hubs=2", "--out=out.json").returncode == 0
    earlier = (tmp_path / "out.json").read_bytes()
    done = solve(tmp_path, 8, "--hubs=2", "--out=out.json", "--time-limit=5", cap=(resource.RLIMIT_FSIZE, 1000))
    assert done.returncode == 2
    assert done.stderr.startswith("error: out.json: cannot be written") and "Status     optimal" in done.stdout
    assert (tmp_path / "out.json").read_bytes() == earlier
    assert sorted(file.name for file in tmp_path.iterdir()) == ["i.json", "out.json"]
