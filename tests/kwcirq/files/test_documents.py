import json

import pandas as pd
import pytest

MATRIX = [[4, 1.5], [1.5, 9]]


@pytest.mark.parametrize(
    "document",
    [
        MATRIX,
        [[4], [1.5, 9]],
        [[4, 1.5], [None, 9]],
        [["4", "1.5"], ["1.5", "9"]],
        {"Covariance": MATRIX, "mean": None, "labels": None},
        {"standard_deviations": [2, 3], "correlation": [[1, 0.25], [0.25, 1]]},
    ],
)
def test_matrices(read, document):
    result = read(("// saved\n" + json.dumps(document, indent=1)).encode("utf-16"))
    assert (result.covariance.tolist(), result.labels, result.mean) == (MATRIX, None, None)


@pytest.mark.parametrize(
    ("mean", "expected"), [("[1, 2]", [1, 2]), ("5", [5, 5]), ('{"1e3": 2, "001": 1}', [1, 2])]
)
def test_mean_and_labels(read, mean, expected):
    result = read(f'{{"standard_deviations": [2, 3], "labels": ["001", 1e3], "mean": {mean}}}')
    assert result.covariance.tolist() == [[4, 0], [0, 9]]
    assert (result.labels, result.mean.tolist()) == (("001", "1e3"), expected)


@pytest.mark.parametrize("labels", [["a", "b"], ["mean", "covariance"], [0, 1]])
@pytest.mark.parametrize("orient", ["columns", "index", "split", "records", "table", "lines"])
def test_what_pandas_writes(read, orient, labels):
    frame = pd.DataFrame(MATRIX, index=labels, columns=labels)
    lines = orient == "lines"
    result = read(frame.to_json(orient="records" if lines else orient, lines=lines))
    assert (result.covariance.tolist(), result.labels) == (MATRIX, tuple(map(str, labels)))


def test_frame_within_an_object_with_rows_in_another_order(read):
    frame = {"columns": ["a", "b"], "index": ["b", "a"], "data": MATRIX[::-1]}
    result = read(json.dumps({"covariance": frame, "mean": {"b": 2, "a": 1}}))
    assert result.covariance.tolist() == MATRIX
    assert (result.labels, result.mean.tolist()) == (("a", "b"), [1, 2])


def test_other_keys_are_ignored_aloud(read):
    with pytest.warns(UserWarning, match="Ignoring.*mu"):
        assert read('{"covariance": [[4]], "mu": [1]}').mean is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[[4, 1],\n [1 3]]", "not valid at line 2"),
        ("[4, 3]", "list of rows"),
        ("[[4, 1], [1, 3], [0, 0]]", "not square"),
        ("[[4, 1], [1]]", "may lack its variance"),
        ("[[4, 1], [2, 3]]", "not symmetric.*row 1.*row 2"),
        ("[[4, NaN], [1, 3]]", "'NaN' in row 1"),
        ("[[true]]", "True in row 1"),
        ('[["1,234"]]', "'1,234' in row 1"),
        ("[[null]]", "x0 and x0 .* is missing"),
        pytest.param("[" * 5000 + "]" * 5000, "nested too deeply", id="deep"),
        pytest.param("[" * 100_000, "nested too deeply", id="deeper"),
        ("{}", "Give either"),
        ('{"cov": [[4]]}', "Unknown key 'cov'"),
        ('{"covariance": [[4]], "means": [1]}', 'Rename it "mean"'),
        ('{"covariance": [[4]], "covariance": [[5]]}', "appears twice"),
        ('{"covariance": [[4]], "standard_deviations": [2]}', "Give either"),
        ('{"covariance": [[4]], "mean": [1, 2]}', "mean has shape"),
        ('{"covariance": [[4]], "labels": ["a", "b"]}', "one label for each"),
        ('{"correlation": [[1]]}', "Give either"),
        ('{"standard_deviations": [2], "correlation": [[4]]}', "ones on its diagonal"),
        ('{"standard_deviations": [-2]}', "one positive number per variable"),
        ('{"standard_deviations": [1e200]}', "standard deviation is too large"),
        ('{"a": {"a": 4, "c": 1}, "b": {"a": 1, "c": 3}}', "same labels"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(ValueError, match=rf"saved\.dat: .*{message}"):
        read(text)
