"""Formats that are not read, but named, with what to save instead."""

import re

_AS_CSV = "Save the matrix as CSV."
AS_NPY = "Save the matrix alone with numpy.save, or as CSV."
_BINARY = (
    (rb"PK\x03\x04.{26}[^\x00]{1,200}?\.npy", "a NumPy .npz archive", AS_NPY),
    (rb"PK\x03\x04", "a workbook (.xlsx, .ods) or a ZIP archive", _AS_CSV),
    (rb"\xd0\xcf\x11\xe0", "an Excel workbook (.xls)", _AS_CSV),
    (rb"\x80[\x02-\x05]|\(lp0\n|\(dp0\n|c[\w.]+\n\w+\np0\n", "a pickle, never loaded", AS_NPY),
    (rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd", "compressed", "Unpack it first."),
    (rb"MATLAB \d\.\d MAT-file|\x89HDF", "a MATLAB or HDF5 file", _AS_CSV),
    (rb"PAR1[\x00-\x1f]", "a Parquet file", _AS_CSV),
    (rb"root\x00\x00", "a ROOT file", _AS_CSV),
    (rb"SIMPLE  = +T", "a FITS file", AS_NPY),
    (rb"%PDF-", "a PDF document", _AS_CSV),
)
# A printout rounds its numbers, and wraps or leaves out those of a large matrix.
_TEXT = (
    (
        r"^ ?\[\[ *+[-+\d.e]++(?: ++[-+\d.]|\]\n)|(?:array|matrix|tensor)\(\[\[",
        "a NumPy printout",
        "Save the matrix with numpy.savetxt or numpy.save.",
    ),
    (
        r"\{ *+\n? *+\{ *+-?[\d.]",
        "a list in the syntax of Mathematica or C",
        'Save the matrix as CSV, as with Export["covariance.csv", N[matrix]].',
    ),
    (
        r"\dx\d++ matrix is as follows",
        "a printout of a ROOT TMatrix",
        "Write each matrix(i, j) to a line as i, j, value.",
    ),
    (
        r"(?:^|= ?)\[[-+\d.,eE ]++;",
        "a matrix in the syntax of MATLAB or Julia",
        "Save it with writematrix or writedlm.",
    ),
    (r"^ *+Columns \d++ through \d", "a wrapped MATLAB printout", "Save it with writematrix."),
    (r"\A *+\[,1\].*+\n(?:.*+\n)+? *+\[,\d", "a wrapped R printout", "Save it with write.csv."),
    (
        r"\A(?:.*+\n){,9}?.*(?: \.\.\. .*\n.* \.\.\. |\w  \\$)",
        "a wrapped or abridged printout, as of pandas",
        "Save the frame with to_csv.",
    ),
    (r"\\begin\{(?:tabular|[pb]?matrix|array)", "a LaTeX table", _AS_CSV),
    (
        r"\A(?:([,;\t])\1[^,;\t\n].*+\n){2}(?![,;\t])",
        "a pandas frame with a MultiIndex",
        "Keep one level of labels: frame.droplevel(0).droplevel(0, axis=1).to_csv(...).",
    ),
    (r'"x_count" *+:|"headers" *+: *+\[', "HEPData's JSON", "Download the table as YAML or CSV."),
    (r"^data_file:", "a HEPData submission's index", "Name the data_file of the covariance."),
)
_TEXT_START = 20_000  # characters, in which each of those shows itself


def refuse_binary(data: bytes) -> None:
    """Says what to save instead, if the data is in a well-known binary format."""
    for signature, kind, remedy in _BINARY:
        if re.match(signature, data[:512], re.DOTALL):
            raise ValueError(f"The file is {kind}. {remedy}")


def refuse_printout(text: str) -> None:
    """Likewise for text. Its signs are weaker, so this is only for text that could not be read."""
    for sign, kind, remedy in _TEXT:
        if re.search(sign, text[:_TEXT_START], re.MULTILINE):
            raise ValueError(f"The file is {kind}, which is not read. {remedy}") from None
