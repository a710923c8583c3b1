"""Damaged files end in a problem or an `InputError`. FUZZ_ROUNDS asks for a longer run."""

import io
import os
import warnings
import zipfile

import numpy as np
import pytest
from samples import SAMPLES, damage

from jaxperm.io import FORMATS, InputError, InputWarning, read
from jaxperm.io.text import _workbook

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", 250))
TEXTS = {name: text for name, (text, _) in SAMPLES.items()} | {
    "frame.csv": ",0,1\n0,47.5,8.25\n1,46.5,9\n2,48,7.5\n3,47,7\n",
    "half.csv": ",p,q,r,s\np,0,,,\nq,3,0,,\nr,inf,5,0,\ns,7,12,4,0\n",
    "ragged.txt": "4\np\nq 3\nr 8 5\ns 7 12 4\n",
    "upper.txt": "0 3 8 7\n0 5 12\n0 4\n0\n",
    "edges.csv": "from,to,km\n,,km\np,q,3\np,r,8\nq,r,NA\nr,s,4\n",
    "graph.txt": "3 3\n0 1 3\n0 2 8\n1 2 5\n",
    "counted.txt": "3\n1 20 11\n2 25 11\n3 25 23\n",
    "pasted.md": "```\n|name|lat|lon|\n|---|--:|--:|\n| P | ４７ | 8 |\n| Q | 46 | 9 |\n```\n",
    "cell.csv": 'name,latlon\nP,"47.2, 11.4"\nQ,"48.1, 16.3"\n',
    "blocks.txt": "Nb of jobs, Nb of Machines\n2 2 9\nTimes\n5 1\n2 7\nMachines\n2 1\n1 2\n",
    "rows.txt": "3 2\n5 1\n2 7\n4 3\n",
    "spare.dat": "2 3\n0 5\n1 0\n0 1 9\n1 0 4\n9 4 0\n",
    "steps.csv": "job,step,machine,time\na,2,x,1\nb,1,x,5\na,1,y,2\n",
    "stops.csv": "name,x,y,demand,from,to,service\nD,0,0,,7:00,6 pm,\nP,3,4,2,8:00,9:30,10\n",
    "wt5.txt": "31 12 50 8 77\n1 9 4 10 2\n40 0 95 60 170\n",
}
OPTIONS = [{"format": format} for format in FORMATS] + [
    *({"header": given} for given in (True, False)),
    *({"columns": given} for given in ("x=1,y=2", "latlon=2", "name=x", "from=1,to=2,length=3")),
    *({"missing": 0}, {"directed": True}, {"decimal": ","}, {"instance": 1}),
    {"format": "flowshop", "rows": "machines"},
    *({"capacity": 5}, {"vehicles": 2, "speed": 30}, {"depot": "P"}, {"max_duration": 500}),
]


def refuses(path, rng):
    options = OPTIONS[rng.integers(len(OPTIONS))] if rng.random() < 0.4 else {}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", InputWarning)
            problem = read(path, **options)
    except InputError as error:
        assert str(error).startswith(str(path)) and str(error).isprintable()
        return True
    except Exception as error:
        error.add_note(f"{options} {path.read_bytes()[:300]}")
        raise
    x = np.asarray(problem.repair(np.arange(problem.n)))
    assert np.isfinite(float(problem.exact_cost(x))) != bool(problem.faults(x))
    assert len(problem.labels) == problem.n
    return False


@pytest.mark.parametrize("name", TEXTS)
def test_text(name, save):
    rng = np.random.default_rng(0)
    refused = sum(refuses(save(damage(TEXTS[name], rng), name), rng) for _ in range(ROUNDS))
    assert ROUNDS / 3 < refused < ROUNDS


def test_tables_of_any_shape(save):
    rng, cells = (
        np.random.default_rng(0),
        ["0", "0", "1", "2", "3", "-1", "2.5", "", "inf", "a", "b", "x", "y", "km", "#"],
    )
    for _ in range(4 * ROUNDS):
        pool, width, mark = cells[: rng.integers(3, 16)], rng.integers(1, 6), rng.choice([",", " "])
        widths = [
            width if rng.random() < 0.7 else rng.integers(1, 6) for _ in range(rng.integers(1, 7))
        ]
        refuses(save("\n".join(mark.join(rng.choice(pool, k)) for k in widths)), rng)


def test_workbooks(save):
    whole = _workbook.written([["name", "x", "y"], ["P", 0, 1.5], ["Q", 3, 4], ["R", 6, 0]])
    rng, original, refused = np.random.default_rng(0), zipfile.ZipFile(io.BytesIO(whole)), 0
    parts = [name for name in original.namelist() if "theme" not in name]
    for _ in range(ROUNDS // 3):
        file, hit = io.BytesIO(), rng.choice([*parts, *["xl/worksheets/sheet1.xml"] * 6, ""])
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            for name in parts:
                text = original.read(name).decode()
                archive.writestr(name, damage(text, rng) if name == hit else text)
        data = bytearray(file.getvalue())
        data[rng.integers(len(data))] ^= 0 if hit else 255
        refused += refuses(save(bytes(data), "book.xlsx"), rng)
    assert 0 < refused < ROUNDS // 3
