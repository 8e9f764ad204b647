"""The tutorial's steps that need no cluster, run as they are written, with small models in place of the real ones."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.vision import stand_ins
from tierwise.profile.library.draft import read_draft

DOCS = Path(__file__).parents[2] / "docs"


def blocks(language: str, page: str = "tutorial.md") -> list[str]:
    return re.findall(rf"^```{language}\n(.*?)^```", (DOCS / page).read_text("utf-8"), re.DOTALL | re.MULTILINE)


def without_figures(text: str) -> list[str]:
    """Measured figures differ from run to run, and their units and the columns' widths with them."""
    return [
        " ".join(re.sub(r"(?<![\w-])[0-9][0-9.,]*[kMGT]?", "0", line).replace("0 ms", "0 s").split())
        for line in text.splitlines()
    ]


def test_it_shows_the_files_of_the_example():
    (draft,) = blocks("yaml draft")
    assert draft == (stand_ins.EXAMPLE / "draft.yaml").read_text()
    assert len(draft.splitlines()) <= 25
    assert blocks("yaml") == [(stand_ins.EXAMPLE / "fleet/budgets.yaml").read_text()]


@pytest.mark.parametrize("draft", blocks("yaml draft", "profiling.md"))
def test_a_draft_in_the_page_on_profiling_loads(tmp_path, draft):
    (tmp_path / "draft.yaml").write_text(draft)
    assert read_draft([str(tmp_path / "draft.yaml")]).library.spec.models


@pytest.mark.slow
def test_the_commands_print_what_the_tutorial_says(tmp_path):
    stand_ins.export(models := tmp_path / "models")
    shutil.copytree(stand_ins.EXAMPLE / "fleet", tmp_path / "fleet")
    (tmp_path / "draft.yaml").write_text(stand_ins.draft(models))
    script = "".join(block for block in blocks("sh") if block.startswith("tierwise"))
    script = script.replace(stand_ins.FOLDER_IN_EXAMPLE, str(models)).replace("profile -f", "profile --seconds=0.05 -f")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    result = subprocess.run(["sh", "-ec", script], cwd=tmp_path, env=os.environ | {"PATH": path}, check=False, **output)
    assert result.returncode == 0, result.stdout
    quoted, printed = without_figures("".join(blocks("text"))), without_figures(result.stdout)
    assert quoted
    assert [line for line in quoted if line not in printed] == [], result.stdout
    assert (tmp_path / "plan.html").exists()
