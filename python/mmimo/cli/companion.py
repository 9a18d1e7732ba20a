"""What GNU Radio Companion sees of this installation, and how to make it see the rest."""

import json
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

PACKAGE = Path(__file__).resolve().parent.parent
_PATH_FILE = "gr-mmimo.pth"
# It runs in GRC's own Python, which is seldom the one that runs this.
_QUESTION = """
import importlib.util, json, site, sys
from gnuradio import gr
from gnuradio.grc.core.Config import Config
sys.path[:] = filter(None, sys.path)
config = Config(gr.version(), prefs=gr.prefs())
found = [importlib.util.find_spec(name) for name in ("mmimo", "gnuradio.mmimo")]
origin = found[0].origin if all(found) else None
print(json.dumps([sys.executable, origin, config.block_paths, config.hier_block_lib_dir,
                  site.getusersitepackages()]))
"""


class Companion(NamedTuple):
    python: str
    package_file: str | None
    block_folders: list[str]
    user_block_folder: str
    user_site: str

    @property
    def imports_this_package(self) -> bool:
        return self.package_file is not None and Path(self.package_file).resolve().parent == PACKAGE

    def unseen_blocks(self) -> list[Path]:
        """Our block descriptions that GRC lacks, or has in another version."""
        ours = {path.name: path for path in block_files()}
        seen: dict[str, bytes] = {}
        for folder in self.block_folders:  # the last one wins, as in GRC
            for path in Path(folder).rglob("*mmimo*.yml"):
                if path.is_file():
                    seen[path.name] = path.read_bytes()
        return [path for name, path in ours.items() if seen.get(name) != path.read_bytes()]

    def link_package(self) -> Path:
        """Only our two folders are shown, or a venv's other packages would hide the system's."""
        links = self._package_links
        _link(links / "mmimo", PACKAGE)
        _link(links / "gnuradio" / "mmimo", PACKAGE.parent / "gnuradio" / "mmimo")
        links.with_name(_PATH_FILE).write_text(links.name + "\n")
        return links

    def link_blocks(self) -> Path:
        """File by file: GRC does not follow a link to a folder."""
        links = self._block_links
        _unlink_below(links)
        for path in block_files():
            _link(links / path.name, path)
        return links

    def unlink(self) -> list[Path]:
        """Removes what the two above have made, and nothing else. Returns where it was."""
        made = [self._package_links, self._package_links.with_name(_PATH_FILE), self._block_links]
        made = [path for path in made if path.exists()]
        for path in made:
            _unlink_below(path) if path.is_dir() else path.unlink()
        return made

    @property
    def _package_links(self) -> Path:
        return Path(self.user_site) / "gr-mmimo-links"

    @property
    def _block_links(self) -> Path:
        return Path(self.user_block_folder) / "gr-mmimo"


def block_files() -> list[Path]:
    installed, checkout = PACKAGE / "grc", PACKAGE.parent.parent / "grc"
    return sorted((installed if installed.is_dir() else checkout).rglob("*.yml"))


def ask_companion() -> Companion:
    """Raises ``OSError`` if there is no working GRC."""
    program = shutil.which("gnuradio-companion") or shutil.which("grcc")
    if program is None:
        raise OSError("gnuradio-companion is not on PATH")
    with Path(program).open(errors="replace") as script:
        first_line = script.readline(500)
    named = first_line.startswith("#!") and "python" in first_line
    python = shlex.split(first_line[2:]) if named else [sys.executable]
    try:
        answer = subprocess.run(
            [*python, "-c", _QUESTION], capture_output=True, text=True, timeout=60, cwd="/"
        )
    except subprocess.TimeoutExpired:
        raise OSError(f"{python[-1]} gave no answer in a minute") from None
    if answer.returncode:
        raise OSError(f"{python[-1]} cannot load it: {answer.stderr.strip().splitlines()[-1:]}")
    return Companion(*json.loads(answer.stdout.splitlines()[-1]))


def _unlink_below(folder: Path) -> None:
    """Removes links, and the folders that this leaves empty."""
    for path in list(folder.glob("*")):
        if path.is_symlink():
            path.unlink()
        elif path.is_dir():
            _unlink_below(path)
    if folder.is_dir() and not any(folder.iterdir()):
        folder.rmdir()


def _link(link: Path, target: Path) -> None:
    link.parent.mkdir(parents=True, exist_ok=True)
    if link.is_symlink():
        link.unlink()
    link.symlink_to(target)
