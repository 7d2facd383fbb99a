import array
import ctypes
import errno
import os
import threading
from collections import Counter
from types import MappingProxyType

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from support import run_python, unix_only, write

import capturefile_rs as cf
from capturefile_rs import Reader, Writer


def test_a_block_commits_unless_it_raises(path):
    with Writer(path) as writer:
        assert [writer.append(b"a"), writer.append(b"b")] == [0, 1]
        writer.metadata = b"two"
    assert writer.closed

    def fail():
        with Writer(path) as writer:
            writer.append(b"c")
            writer.commit()
            writer.append(b"lost")
            writer.metadata = None
            raise KeyError

    with pytest.raises(KeyError):
        fail()
    assert (list(Reader(path)), Reader(path).metadata) == ([b"a", b"b", b"c"], b"two")


def test_rollback_close_and_dropping_discard(path, records):
    writer = Writer(path)
    writer.extend(records)
    writer.metadata = bytearray(b"pending")
    assert (len(writer), writer[5], writer[-1], writer.metadata) == (len(records), records[5], records[-1], b"pending")
    writer.rollback()
    assert (len(writer), writer.metadata) == (0, None)
    writer.append(b"lost")
    del writer
    with Writer(path) as writer:
        writer.append(b"lost")
        writer.close()
    assert len(Reader(path)) == 0
    for use in [len, Writer.commit, Writer.rollback, Writer.__enter__, lambda w: w.append(b"")]:
        with pytest.raises(cf.ClosedError):
            use(writer)


def test_kinds_of_record(path):
    given = [b"a", "é", bytearray(b"c"), memoryview(b"abcd")[::2], array.array("H", [257]), np.arange(2, dtype="u1")]
    assert list(Reader(write(path, given))) == [b"a", "é".encode(), b"c", b"ac", b"\1\1", b"\0\1"]
    with Writer(path) as writer:
        for wrong in [5, None, [1], np.array([b"x"], object)]:
            with pytest.raises(TypeError, match="bytes-like"):
                writer.append(wrong)
        with pytest.raises(UnicodeEncodeError):
            writer.append("\ud800")
        for one_record in ["text", b"bytes", bytearray(3)]:
            with pytest.raises(TypeError, match="append"):
                writer.extend(one_record)
        with pytest.raises(TypeError, match="metadata"):
            writer.metadata = "text"
        assert len(writer) == len(given)


def test_a_source_may_use_the_writer(path):
    def source(writer):
        yield from [b"a", b"b"]
        writer.metadata = b"after b"
        writer.commit()
        yield b"c"
        raise KeyError

    writer = Writer(path)
    with pytest.raises(KeyError):
        writer.extend(source(writer))
    assert (len(writer), list(Reader(path)), Reader(path).metadata) == (3, [b"a", b"b"], b"after b")


WORDS = ["skipped", "", "é", "longer than twelve bytes", "z"]
ARROW_TYPES = [pa.binary(), pa.large_binary(), pa.binary_view(), pa.string(), pa.large_string(), pa.string_view()]


@pytest.mark.parametrize(
    "source",
    [
        *(pa.array(WORDS).cast(kind)[1:] for kind in ARROW_TYPES),
        pa.chunked_array([WORDS[1:3], [], WORDS[3:]], pa.string()),
        pa.table({"only": WORDS})[1:],
        pa.record_batch({"number": range(5), "record": WORDS})[1:],
        pa.StructArray.from_arrays([pa.array(WORDS)], ["only"])[1:],
        pl.Series(WORDS)[1:],
        pl.DataFrame({"record": WORDS[1:], "other": range(4)}),
        pd.Series(WORDS[1:]),
        pd.Series([b"", "é", *WORDS[3:]], dtype=object),
        pd.DataFrame({"text": WORDS[1:]}, index=list("abcd")),
        pd.DataFrame({"record": WORDS[1:], "dtype": range(4)}),
        np.array(WORDS[1:]),
        np.array(WORDS[1:], object),
    ],
    ids=lambda source: type(source).__name__,
)
def test_extend_with_arrays(path, source):
    assert list(Reader(write(path, source))) == [word.encode() for word in WORDS[1:]]


def test_extend_with_fixed_size_and_long_arrays(path, records):
    write(path, pa.array([b"no", b"ab", b"cd"], pa.binary(2))[1:])
    write(path, pa.array([]))
    write(path, pa.array(records))
    assert list(Reader(path)) == [b"ab", b"cd", *records]


@pytest.mark.parametrize(
    ("source", "error", "message"),
    [
        (pa.array([b"a", None]), ValueError, "null"),
        (pa.array([1, 2]), TypeError, "binary or strings"),
        (pa.table({"a": ["x"], "b": ["y"]}), TypeError, "one column"),
        (np.zeros(2, [("a", object)]), TypeError, "objects"),
        (5, TypeError, "not iterable"),
    ],
)
def test_extend_refuses(path, source, error, message):
    with Writer(path) as writer, pytest.raises(error, match=message):
        writer.extend(source)
    assert len(Reader(path)) == 0


def test_modes(path):
    with pytest.raises(FileNotFoundError):
        Writer(path, mode="r+")
    write(path, [b"a"], mode="x", initial_metadata=b"first")
    with pytest.raises(FileExistsError):
        Writer(path, mode="x")
    write(path, [b"b"], mode="r+", initial_metadata=b"ignored", legacy=True)
    assert (list(Reader(path)), Reader(path).metadata) == ([b"a", b"b"], b"first")
    assert list(Reader(write(path, [b"c"], mode="w"))) == [b"c"]


def test_each_codec_takes_effect(tmp_path, records):
    codecs = ["zstd", "lz4", "none"]
    sizes = [write(tmp_path / codec, records[:10_000], codec=codec).stat().st_size for codec in codecs]
    assert sizes[0] < sizes[1] < sizes[2]


@pytest.mark.parametrize(
    "option",
    [{"codec": "gzip"}, {"mode": "r"}, {"durability": "no"}, {"threads": 0}, {"zstd_level": 23}, {"lock_wait": -1}],
)
def test_a_bad_option_creates_nothing(path, option):
    with pytest.raises(ValueError, match=next(iter(option)).replace("zstd_", "zstd ")):
        Writer(path, **option)
    assert list(path.parent.iterdir()) == []


def test_one_writer_at_a_time(path):
    first = Writer(path)
    for options in [{}, {"lock_wait": 0.02}, {"mode": "w"}]:
        with pytest.raises(cf.LockedError):
            Writer(path, **options)
    first.append(b"first")
    first.commit()
    threading.Timer(0.12, first.close).start()
    assert Writer(path, lock_wait=None)[0] == b"first"


@unix_only("Windows has no limit on a file's size to set")
def test_a_failed_write_is_an_os_error_and_loses_nothing(path):
    write(path, [b"kept"])
    code = """
        import os, resource, sys
        import capturefile_rs as cf
        resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 20, 1 << 20))
        try:
            with cf.Writer(sys.argv[1]) as writer:
                try:
                    writer.append(os.urandom(2 << 20))
                    writer.commit()
                except OSError as error:
                    print(error.errno)
        except cf.WriterUnusableError:
            print(writer.closed)
    """
    assert run_python(code, path).split() == [str(errno.EFBIG), "True"]
    assert list(Reader(write(path, [b"more"]))) == [b"kept", b"more"]


class Pointing(ctypes.Structure):
    _fields_ = (("count", ctypes.c_int), ("name", ctypes.c_char_p))


@pytest.mark.parametrize(
    "record",
    [
        (ctypes.py_object * 2)(1, 2),
        np.zeros(2, [("a", object)]),
        np.zeros(2, [("n", "i4"), ("inner", [("a", object, 2)])])[0],
        ctypes.c_wchar_p("text"),
        ctypes.pointer(ctypes.c_int()),
        ctypes.c_void_p(1),
        Pointing(),
    ],
    ids=lambda record: type(record).__name__,
)
def test_addresses_are_never_stored(path, record):
    with Writer(path) as writer:
        for use in [writer.append, lambda one: writer.extend([one]), lambda one: setattr(writer, "metadata", one)]:
            with pytest.raises(TypeError, match="objects or pointers"):
                use(record)
        assert writer.append(np.zeros(1, [("OPz&X", "c8"), ("Z", "c16")])) == 0


@pytest.mark.parametrize("mapping", [{"a": b"b"}, MappingProxyType({b"a": b"b"}), Counter("ab"), os.environ], ids=type)
def test_a_mapping_is_refused(path, mapping):
    with Writer(path) as writer, pytest.raises(TypeError, match="keys"):
        writer.extend(mapping)


def test_only_the_record_column_is_looked_at(path):
    odd = {"nothing": [None], "wide": pl.Series([1], dtype=pl.Int128), "object": pl.Series([object()], dtype=pl.Object)}
    write(path, pl.DataFrame({**odd, "record": ["polars"]}))
    write(path, pd.DataFrame({"object": [object()], "record": ["pandas"]}))
    write(path, pa.table({"nothing": pa.nulls(1), "record": ["arrow"]}))
    assert list(Reader(path)) == [b"polars", b"pandas", b"arrow"]


def test_a_file_keeps_the_format_version_that_it_was_created_with(tmp_path):
    for version in (1, 2):
        path = tmp_path / str(version)
        cf.Writer(path, format_version=version).close()
        with cf.Writer(path) as writer:
            writer.append(b"more")
        assert path.read_bytes()[16] == version
    for version in (-1, 0, 3):
        with pytest.raises(ValueError, match="1 or 2"):
            cf.Writer(tmp_path / "other", format_version=version)


VECTORS = np.arange(24, dtype="<f4").reshape(6, 4)


class Tensor:
    """Like PyTorch's, it has no buffer."""

    def __init__(self, values):
        self.values = values

    def __array__(self, dtype=None, copy=None):
        return self.values


@pytest.mark.parametrize(
    "source",
    [
        pa.array(VECTORS.tolist(), pa.list_(pa.float32()))[1:],
        pa.array(VECTORS.tolist(), pa.large_list(pa.float32()))[1:],
        pa.array(VECTORS.tolist(), pa.list_(pa.float32(), 4))[1:],
        pa.array(VECTORS.reshape(6, 2, 2).tolist(), pa.list_(pa.list_(pa.float32(), 2)))[1:],
        pa.array([[None], *VECTORS[1:].tolist()], pa.list_(pa.float32()))[1:],
        pa.FixedShapeTensorArray.from_numpy_ndarray(VECTORS.reshape(6, 2, 2))[1:],
        pl.DataFrame({"record": VECTORS})[1:],
        Tensor(VECTORS[1:]),
        list(map(Tensor, VECTORS[1:])),
        memoryview(VECTORS[1:]),
        (ctypes.c_float * 4 * 5).from_buffer(VECTORS[1:]),
    ],
    ids=lambda source: type(source).__name__,
)
def test_extend_with_vectors(path, source):
    assert np.array_equal(Reader(write(path, source)).to_numpy(("<f4", 4)), VECTORS[1:])


def test_extend_with_ragged_lists_and_plain_numbers(path):
    write(path, pa.array([[1, 2], [], [3]], pa.list_(pa.uint8())))
    write(path, array.array("B", [4, 5]))
    write(path, pd.Series([6], dtype="uint8"))
    assert list(Reader(path)) == [b"\1\2", b"", b"\3", b"\4", b"\5", b"\6"]
    with pytest.raises(ValueError, match="cannot hold nulls"):
        write(path, pa.array([[1, None]]))
    with pytest.raises(TypeError, match="lists of numbers"):
        write(path, pa.array([["a"]]))
