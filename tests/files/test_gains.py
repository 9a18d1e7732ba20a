"""Gain files as people save them."""

import numpy as np
import pytest
from scipy.io import savemat

from damage import memory_cap, saved
from mmimo import load_gains

GAINS = [0.1, 0.01, 0.001]
TABLE = "user,gain\nAnn,0.1\nZoë,0.01\n007,0.001\n"
NAMED = {
    "clean.csv": TABLE.encode(),
    "bom.csv": TABLE.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf16.tsv": TABLE.replace(",", "\t").encode("utf-16"),
    "windows.csv": TABLE.replace(",", ";").replace(".", ",").encode("cp1252"),
    "title.csv": ("Survey, north site\n\n" + TABLE.replace("\n", "\n,\n")).encode(),
    "case.csv": TABLE.replace("user,gain", " USER , Gain ").encode(),
    "db.csv": "Name,Gain (dB)\nAnn,-10\nZoë,-20\n007,-30\n".encode(),
    "loss.csv": "name;Path Loss [dB]\nAnn;10\nZoë;20,0\n007;30\n".encode(),
    "records.json": '[{"name": "Ann", "gain": 0.1}, {"name": "Zoë", "gain": 0.01},'
    ' {"name": "007", "gain": 0.001}]'.encode(),
}
BARE = {
    "list.txt": b"0.1\n\n0.01\n1e-3",
    "row.txt": b"0.1 0.01 0.001\n",
    "commas.txt": b"0,1\n0,01\n0,001\n",
    "spaced.txt": b"user  path loss (dB)\n0  10\n1  20\n2  30\n",
    "list.json": b"[0.1, 0.01, 0.001]",
    "array.npy": saved(np.save, GAINS),
    "array.mat": saved(savemat, {"gain_dB": [[-10], [-20], [-30]]}),
}


def load(tmp_path, name, content, **options):
    (tmp_path / name).write_bytes(content)
    return load_gains(tmp_path / name, **options)


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("name", NAMED | BARE)
def test_each_gives_the_clean_files_gains(tmp_path, name):
    table = load(tmp_path, name, (NAMED | BARE)[name])
    assert table.gains == pytest.approx(GAINS, rel=1e-12)
    assert table.names == (("Ann", "Zoë", "007") if name in NAMED else None)


def test_a_power_column(tmp_path):
    assert load(tmp_path, "a.csv", b"power,gain\n2,0.5\n3,0.25\n").powers.tolist() == [2, 3]


@pytest.mark.parametrize(
    ("content", "cause", "option", "gains"),
    [
        (b"-10\n-20\n", "line 1.*--gain-unit", {"gain_unit": "db"}, [0.1, 0.01]),
        (b"a,b\n0.5,0.1\n0.2,0.3\n", "'a'.*'b'.*--gain-column", {"gain_column": "b"}, [0.1, 0.3]),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(
    tmp_path, content, cause, option, gains
):
    with pytest.raises(ValueError, match=cause):
        load(tmp_path, "a.csv", content)
    assert load(tmp_path, "a.csv", content, **option).gains == pytest.approx(gains)


@pytest.mark.parametrize("cell", ["0", "nan", "1e99", "x"])
def test_a_bad_gain_is_named_by_its_line(tmp_path, cell):
    with pytest.raises(ValueError, match="line 3"):
        load(tmp_path, "a.csv", f"user,gain\na,0.5\nb,{cell}\nc,0.1\n".encode())


def test_a_first_user_with_a_bad_gain_is_not_taken_for_the_header(tmp_path):
    with pytest.raises(ValueError, match="line 2"):
        load(tmp_path, "a.csv", b"user,path_loss_db\na,about 91.5\nb,88\nc,100\n")


@pytest.mark.parametrize("typo", ["O.5", "o,5", "l.O5", "-l0.5", "~0.5", ".O5", "p.5", "0.5x"])
@pytest.mark.parametrize("layout", ["{}\n0.3\n0.1\n", "{}\n\n0.3\n", "a;{}\nb;0.3\nc;0.1\n"])
def test_a_mistyped_first_gain_loses_no_user(tmp_path, layout, typo):
    with pytest.raises(ValueError, match="line 1"):
        load(tmp_path, "a.txt", layout.format(typo).encode())


def test_a_mistyped_first_gain_in_a_row_is_no_name(tmp_path):
    with pytest.raises(ValueError, match="line 1, value 1"):
        load(tmp_path, "a.txt", b"O.5 0.3")


def test_a_first_line_that_may_be_a_gain_or_a_title_is_reported(tmp_path):
    with pytest.warns(UserWarning, match="line 1, 'l0', is taken for a title"):
        assert load(tmp_path, "a.txt", b"l0\n3\n2\n").gains.tolist() == [3, 2]


def test_too_many_are_refused_under_a_memory_cap(tmp_path):
    with memory_cap(1 << 28):
        for count in (5000, 5_000_000):
            with pytest.raises(ValueError, match=r"4096|limit"):
                load(tmp_path, "a.txt", b"0.5\n" * count)
