"""Files in and out: study files, Metacontrol projects, tables of samples and results."""

from socsurrogate.io._results import load_result, save_result
from socsurrogate.io._samples import read_samples
from socsurrogate.io._study import read_study

__all__ = [
    "load_result",
    "read_samples",
    "read_study",
    "save_result",
]
