"""`make gallery`: runs the commands of docs/gallery.md, and puts their pictures where it shows them.

A picture NAME-FIGURE.png is the job's FIGURE.png. One whose command needs a variable that is not set is kept.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parent.parent


def entries():
    """Each one's arguments, after `python -m relaxpetsc`, and its picture."""
    found = re.findall(
        r"```shell\n(.*?)```\s*!\[.*?\]\((.*?)\)", (ROOT / "docs/gallery.md").read_text(), re.S
    )
    return [(shlex.split(line.replace("\\\n", ""))[3:], ROOT / "docs" / picture) for line, picture in found]


def figure_of(picture):
    return picture.name.split("-", 1)[1]


def main():
    for words, picture in entries():
        arguments = [os.path.expandvars(word) for word in words]
        if unset := re.search(r"\$(\w+)", " ".join(arguments)):
            print(f"kept {picture.name}: set {unset[1]} to redraw it")
            continue
        with tempfile.TemporaryDirectory() as folder:
            subprocess.run(
                [sys.executable, "-m", "relaxpetsc", *arguments, "--out", folder], cwd=ROOT, check=True
            )
            shutil.copyfile(Path(folder, figure_of(picture)), picture)


if __name__ == "__main__":
    main()
