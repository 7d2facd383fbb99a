import importlib.metadata
import inspect
import re
import shutil
import subprocess
import sys
import sysconfig
import tarfile
from pathlib import Path

import pytest
from support import run_python

import capturefile_rs as cf

ROOT = Path(__file__).parents[2]


def test_the_tests_run_on_an_installed_abi3_wheel():
    assert Path(cf.__file__).is_relative_to(sys.prefix)
    distribution = importlib.metadata.distribution("capturefile-rs")
    assert "cp311-abi3" in distribution.read_text("WHEEL")
    assert distribution.version == cf.__version__
    assert {"py.typed", "_native.pyi"} <= {file.name for file in distribution.files}
    assert all("extra ==" in requirement for requirement in distribution.requires)


def test_the_wheel_brings_the_command(path):
    command = Path(sysconfig.get_path("scripts"), "capture" + sysconfig.get_config_var("EXE"))
    assert command in {file.locate().resolve() for file in importlib.metadata.files("capturefile-rs")}
    subprocess.run([command, "append", path], input=b"a\nb\n", check=True)
    assert list(cf.Reader(path)) == [b"a", b"b"]


def test_the_wheel_carries_its_licences_and_those_of_its_crates():
    distribution = importlib.metadata.distribution("capturefile-rs")
    for name in ["LICENSE-APACHE", "LICENSE-MIT"]:
        assert distribution.read_text(f"licenses/{name}.txt") == (ROOT / name).read_text(encoding="utf-8")
    notices = distribution.read_text("licenses/THIRD-PARTY-NOTICES.txt")
    listed = set(re.findall(r"^([\w-]+) \d\S*: ", notices, re.MULTILINE))
    assert {"arrow-array", "clap", "pyo3", "zstd-sys"} <= listed
    assert not {"capturefile", "criterion", "cc"} & listed
    assert "Meta Platforms" in notices, "the zstd library's own licence"
    assert "The Apache Software Foundation" in notices, "Arrow's NOTICE"


@pytest.mark.skipif(not shutil.which("cargo"), reason="it needs cargo")
def test_an_sdist_holds_what_the_wheel_is_built_from(tmp_path):
    maturin = Path(sysconfig.get_path("scripts"), "maturin")
    subprocess.run([maturin, "sdist", "--out", tmp_path], cwd=ROOT / "python", check=True)
    with tarfile.open(next(tmp_path.glob("*.tar.gz"))) as sdist:
        names = {name.partition("/")[2] for name in sdist.getnames()}
    assert {"LICENSE-MIT.txt", "Cargo.lock", "src/bin/capture/main.rs", "python/packaging/main.rs"} <= names


def test_the_extras_are_optional(path):
    code = """
        import sys
        sys.modules.update(numpy=None, pyarrow=None, dask=None, pandas=None, fsspec=None, polars=None)
        import capturefile_rs as cf
        with cf.Writer(sys.argv[1]) as writer:
            writer.extend(iter([b"a"]))
            writer.commit()
            writer.extend(cf.Reader(sys.argv[1]).arrow_stream())
        try:
            cf.Reader(sys.argv[1]).to_arrow()
        except ImportError as error:
            print(cf.Dataset(sys.argv[1]).get_many([1, 0]), error.name)
    """
    assert run_python(code, path) == "[b'a', b'a'] pyarrow"


def test_everything_public_has_a_docstring():
    for name in set(cf.__all__) - {"__version__"}:
        item = getattr(cf, name)
        assert item.__doc__, name
        if issubclass(item, Exception):
            assert issubclass(item, cf.CaptureError)
            continue
        for member, value in inspect.getmembers(item):
            if not member.startswith("_") and member not in {"count", "index", *getattr(item, "__slots__", ())}:
                assert value.__doc__, f"{name}.{member}"


def test_the_stubs_match_the_compiled_module(tmp_path):
    config = tmp_path / "mypy.ini"
    skip_extras = "[mypy-numpy.*,pyarrow.*]\nfollow_imports = skip\nfollow_imports_for_stubs = True"
    config.write_text(f"[mypy]\nignore_missing_imports = True\n{skip_extras}")
    command = [sys.executable, "-m", "mypy.stubtest", "--mypy-config-file", config, "capturefile_rs._native"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, check=False)
    assert done.returncode == 0, done.stdout


def test_the_manual_s_examples_run(tmp_path, monkeypatch):
    pages = ["docs/python.md", "docs/analytics.md", "README.md"]
    manual = "".join((ROOT / page).read_text(encoding="utf-8") for page in pages)
    examples, names = re.findall(r"```python\n(.*?)```", manual, re.DOTALL), {}
    assert len(examples) >= 5
    monkeypatch.chdir(tmp_path)
    for example in examples:
        exec(example, names)
