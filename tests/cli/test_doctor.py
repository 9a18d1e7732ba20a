import shutil

from helpers import ROOT, command, python


def test_a_missing_kernel_is_an_error_that_the_doctor_explains(tmp_path):
    shutil.copytree(ROOT / "python", tmp_path / "python", ignore=shutil.ignore_patterns("*.so"))
    env = {"PYTHONPATH": str(tmp_path / "python"), "HOME": str(tmp_path)}
    block = python("-c", "import mmimo; mmimo.frame_gatherer(mmimo.FrameFormat(1), 1)", env=env)
    assert "C++ kernel does not load" in block.stderr
    doctor = command("doctor", env=env)
    assert doctor.returncode == 1
    assert "FAIL kernel" in doctor.stdout
    assert "./run setup" in doctor.stdout


def test_without_gnu_radio_the_mathematics_works_and_the_rest_says_why(tmp_path):
    (tmp_path / "gnuradio.py").write_text("raise ImportError('absent', name='gnuradio')")
    env = {"PYTHONPATH": str(tmp_path), "HOME": str(tmp_path)}
    design = python("-c", "import mmimo; print(mmimo.design_pilots([1], 1, 1).wsmse)", env=env)
    assert abs(float(design.stdout) - 0.5) < 1e-12
    assert "needs GNU Radio" in command("simulate", env=env).stderr
    doctor = command("doctor", env=env)
    assert doctor.returncode == 1
    assert "--system-site-packages" in doctor.stdout


def test_a_scipy_that_pip_left_behind_is_found_and_named(tmp_path):
    (tmp_path / "scipy.py").write_text("raise ImportError('built for NumPy 2')")
    info = tmp_path / "scipy-9.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: scipy\nVersion: 9\nRequires-Dist: numpy>=2\n")
    (info / "INSTALLER").write_text("pip\n")
    doctor = command("doctor", env={"PYTHONPATH": str(tmp_path), "HOME": str(tmp_path)})
    assert doctor.returncode == 1
    assert "FAIL scipy: ImportError: built for NumPy 2" in doctor.stdout
    assert "pip uninstall scipy" in doctor.stdout


def test_undo_removes_what_fix_made_and_no_more(tmp_path):
    env = {"HOME": str(tmp_path)}
    fixed = command("doctor", "--fix", env=env)
    assert fixed.returncode == 0, fixed.stdout
    assert "a small flowgraph runs" in fixed.stdout
    own = next(tmp_path.rglob("variable_mmimo_plan.block.yml")).with_name("mine.block.yml")
    own.write_text("")
    assert command("doctor", "--undo", env=env).returncode == 0
    left = [path for path in tmp_path.rglob("*") if "mmimo" in str(path.relative_to(tmp_path))]
    assert sorted(left) == [own.parent, own]
