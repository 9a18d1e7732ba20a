"""Runs mypy and pyright on a user's script, outside the checkout."""

import json
import re
import subprocess
import sys

IMPORTS = {"plain.py": "import mmimo", "through_gnuradio.py": "from gnuradio import gr, mmimo"}
BODY = """
plan = mmimo.design_pilots([1.0, 0.5], 2, 0.01)
frame = mmimo.FrameFormat(2, 18)
receiver = mmimo.uplink_receiver(plan, frame, 4)
receiver.set_estimator("auto")
users: int = plan.n_users
version: str = mmimo.__version__
mmimo.desing_pilots([1.0], 1, 0.01)  # wrong
mmimo.FrameFormat("two")  # wrong
print(plan.n_user)  # wrong
mmimo.uplink_reciever(plan, frame, 4)  # wrong
mmimo.uplink_receiver(frame, frame, 4)  # wrong
mmimo.pilot_injector(plan, frame, 0, brust=True)  # wrong
receiver.set_estimator(3)  # wrong
"""
WRONG_LINES = {
    (name, number)
    for name in IMPORTS
    for number, line in enumerate(BODY.splitlines(), 1)
    if line.endswith("# wrong")
}


def lines_with_errors(checker, folder, python=sys.executable, env=None):
    """(file, line) of each error, for the package that ``python`` imports."""
    for name, first_line in IMPORTS.items():
        (folder / name).write_text(first_line + BODY)
    # With --outputjson, pyright's launcher does not look online for a newer version.
    options = {"mypy": ["--python-executable"], "pyright": ["--outputjson", "--pythonpath"]}
    words = [sys.executable, "-m", checker, *options[checker], str(python), *IMPORTS]
    result = subprocess.run(words, cwd=folder, env=env, capture_output=True, text=True, timeout=300)
    assert result.returncode == 1 and result.stdout, result.stdout + result.stderr
    if checker == "mypy":
        errors = re.findall(r"^(\S+):(\d+): error", result.stdout, re.MULTILINE)
        return {(name, int(line)) for name, line in errors}
    return {
        (found["file"].rpartition("/")[2], found["range"]["start"]["line"] + 1)
        for found in json.loads(result.stdout)["generalDiagnostics"]
        if found["severity"] == "error"
    }
