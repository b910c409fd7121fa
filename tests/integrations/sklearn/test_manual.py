import re
from pathlib import Path


def test_the_pages_code_runs(tmp_path, monkeypatch):
    page = (Path(__file__).parents[3] / "docs/guide/sklearn.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(block, names)
    assert names["search"].score(names["X"], names["y"]) > 0.95
    assert len(names["study"].trials) == 3
