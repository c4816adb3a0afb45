import contextlib
import os
import threading

import numpy as np
import pytest

import kwcirq
from kwcirq.files import reader


def test_result_is_frozen_and_makes_a_gaussian(read):
    result = read('{"covariance": [[4, 1], [1, 3]], "mean": [10, 20], "labels": ["a", "b"]}')
    target = kwcirq.Gaussian.from_units(
        covariance=result.covariance, mean=result.mean, labels=result.labels
    )
    assert (target.grid.labels, target.grid.centre.tolist()) == (("a", "b"), [10, 20])
    assert not result.covariance.flags.writeable and not result.mean.flags.writeable
    with pytest.raises(AttributeError):
        result.labels = None


def test_a_guessed_code_page_is_reported_only_if_labels_depend_on_it(read, recwarn):
    assert read("# größe\na\n4".encode("cp1252")).labels == ("a",)
    assert read("длина\n4".encode("cp1251"), encoding="cp1251").labels == ("длина",)
    assert not recwarn
    with pytest.warns(UserWarning, match="Windows-1252.*--encoding"):
        assert read("größe\n4".encode("cp1252")).labels == ("größe",)


def test_errors_mention_a_guessed_code_page(read):
    data = '{"covariance": [[4]], "labels": ["表"]}'.encode("shift_jis")
    assert read(data, encoding="shift_jis").labels == ("表",)
    with pytest.raises(ValueError, match="give --encoding"):
        read(data)


def test_paths_that_are_not_files(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent\.csv: .*Check the path"):
        kwcirq.read_covariance(tmp_path / "absent.csv")
    with pytest.raises(OSError, match="is a folder"):
        kwcirq.read_covariance(tmp_path)


@pytest.mark.parametrize("content", ["", " \r\n", "\ufeff"])
def test_empty_files(read, content):
    with pytest.raises(ValueError, match="is empty"):
        read(content)


def test_decimal_is_checked(read):
    with pytest.raises(ValueError, match="choose from point, comma"):
        read("4", decimal=",")
    with pytest.raises(ValueError, match=r"'0\.5' on line 1 has no decimal comma"):
        read("0.5", decimal="comma")


def test_a_file_past_the_size_limit(tmp_path):
    with open(tmp_path / "large.csv", "wb") as file:
        file.truncate(reader.MAX_FILE_BYTES + 1)
    with pytest.raises(ValueError, match="limit of 64 MiB"):
        kwcirq.read_covariance(tmp_path / "large.csv")


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_pipes_are_read_up_to_the_limit(tmp_path):
    def piped(name, chunks):
        def write():
            with contextlib.suppress(BrokenPipeError), open(tmp_path / name, "wb") as pipe:
                pipe.writelines(chunks)

        os.mkfifo(tmp_path / name)
        threading.Thread(target=write, daemon=True).start()
        return kwcirq.read_covariance(tmp_path / name)

    assert piped("short", [b"4,1\n", b"1,3\n"]).covariance.tolist() == [[4, 1], [1, 3]]
    with pytest.raises(ValueError, match="limit of 64 MiB"):
        piped("endless", iter(lambda: b"0," * 2**16, None))


@pytest.mark.parametrize(
    "content",
    [
        "0.5," * 2049,
        "0 " * 100_000,
        "1\n" * 20_000,
        "[" + "[1]," * 2048 + "[1]]",
        '{"standard_deviations": [' + "1," * 2048 + "1]}",
    ],
    ids=["wide", "wider", "long", "json", "deviations"],
)
def test_too_many_dimensions(read, content):
    with pytest.raises(ValueError, match=r"limit (of|is) 2048 dimensions"):
        read(content)


def test_a_large_matrix_is_read_exactly(tmp_path):
    matrix = np.cov(np.random.default_rng(0).normal(size=(200, 400)))
    np.savetxt(tmp_path / "large.txt", matrix)
    np.testing.assert_array_equal(kwcirq.read_covariance(tmp_path / "large.txt").covariance, matrix)
