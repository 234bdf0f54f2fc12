"""Other people's programs, fed what we send."""

import json
import subprocess
from pathlib import Path

import pytest

from tests.support import program

_SCRIPTS = Path(__file__).parents[1] / "signalk"


def run_on(sent, *command):
    done = subprocess.run(command, input=b"".join(sent), capture_output=True, timeout=120)
    assert done.returncode == 0, done.stderr.decode()
    return [json.loads(line) for line in done.stdout.splitlines()]


def through_node(script, sent):
    if not (_SCRIPTS / "node_modules" / "@canboat").is_dir():
        pytest.skip("npm install --no-package-lock --ignore-scripts --omit=optional --prefix tests/signalk")
    return run_on(sent, program("node"), _SCRIPTS / script)
