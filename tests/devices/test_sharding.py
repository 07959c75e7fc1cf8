import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PROGRAM = [sys.executable, "-m", "tests.devices.sharded"]
ISOLATED = ["unshare", "-n", "-u"]

# Runs inside the namespace: loopback up, the host named localhost, then the two processes.
LAUNCH = """
import fcntl, socket, struct, subprocess, sys
SET_FLAGS, UP = 0x8914, 1
fcntl.ioctl(socket.socket(), SET_FLAGS, struct.pack("16sH22x", b"lo", UP))
socket.sethostname("localhost")
children = [subprocess.Popen([*sys.argv[1:], str(i)]) for i in range(2 * (len(sys.argv) > 1))]
try:
    sys.exit(any([child.wait(timeout=600) for child in children]))
finally:
    for child in children:
        child.kill()
"""


def reports(command):
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=1500)
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines() if line.startswith("{")]


def check(report):
    assert report["converged"] and report["gradient_is_sharded"]
    assert report["error"] < 1e-5
    assert report["largest_message"] <= 64  # A Gram matrix; one column of one shard has 512.


@pytest.mark.long
@pytest.mark.parametrize("case", ["batch", "lasso", "robust_pca", "stable_pcp"])
def test_four_devices_give_the_answers_of_one_and_gather_nothing_large(case):
    (report,) = reports([*PROGRAM, case])
    check(report)


@pytest.mark.long
def test_two_processes():
    launch = [*ISOLATED, sys.executable, "-c", LAUNCH]
    if not shutil.which("unshare") or subprocess.run(launch, capture_output=True).returncode:
        pytest.skip("a private network namespace is not allowed here")
    found = reports([*launch, *PROGRAM, "robust_pca"])
    assert [report["processes"] for report in found] == [2, 2]
    for report in found:
        check(report)
