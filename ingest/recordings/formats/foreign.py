"""Recognises the formats that Millward does not read, so that the message can name the export to make."""

import re
from pathlib import Path

from drivetrain.errors import InputError

HEAD_BYTES = 512
_UFF_DATASETS = rb"(?:15|18|55|58|82|151|164|1858|24\d\d)"
_DEWESOFT = "it is a Dewesoft data file; export it from DewesoftX as MATLAB or CSV"
_SOMAT = "it is a SoMat data file; export it from InField as ASCII or MATLAB"
# Each pattern is matched against the file's first bytes.
_BY_SIGNATURE = {
    rb"\xd0\xcf\x11\xe0": "it is an old or a locked Excel workbook; save it as xlsx or CSV, with no password",
    rb"\x1f\x8b": "it is compressed; unpack it first",
    # The version, from 5010 to 5012, as a little-endian integer.
    rb"[\x92-\x94]\x13": "it is a catman binary file; export it from catman as ASCII with channel information, "
    "or as MATLAB",
    rb"MULTI_STREAM_FILE": _DEWESOFT,
    rb"\|CF,\d|\|imc3": "it is an imc data file; export it from FAMOS as ASCII or MATLAB",
    rb".{8}\x51\xed\xa7\xa0": _SOMAT,
    rb"PDA\d.{0,60}\x00": "it is an iba data file; export it from ibaAnalyzer as text or Parquet",
    rb"MDF {5}|UnFinMF ": "it is an ASAM MDF file; export it as CSV, MATLAB or Parquet, for example with asammdf",
    # A column of whole numbers may begin alike, but goes on with numbers.
    rb"\s*-1 *\r?\n *" + _UFF_DATASETS + rb"(?:b| *\r?\n(?! *[-+]?[\d.]+ *\r?\n))": "it is a Universal File (UFF); "
    "export the time records of its dataset 58 as CSV or MATLAB",
    rb'"TOB[123]"': "it is a Campbell Scientific binary table; convert it to TOA5 with CardConvert",
}
_BY_SUFFIX = {".dxz": _DEWESOFT, ".d7z": _DEWESOFT, ".sif": _SOMAT}


def refuse_foreign(path: Path, start: bytes) -> None:
    """Raises InputError if these first bytes of a file are those of such a format."""
    for signature, reason in _BY_SIGNATURE.items():
        if re.match(signature, start, re.DOTALL):
            raise InputError(reason)
    if b"\0" in start and path.suffix.lower() in _BY_SUFFIX:
        raise InputError(_BY_SUFFIX[path.suffix.lower()])
