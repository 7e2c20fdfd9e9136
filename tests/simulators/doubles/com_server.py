"""Serve one double over real COM, as an out-of-process server. COM itself runs this script.

Its command line must be short, so a file beside the program names the double and its CLSID.
"""

import importlib
import os
import sys
import time
from pathlib import Path
from types import FunctionType, MethodType

import pywin32_bootstrap  # noqa: F401  (It finds the DLLs, as site would.)

# isort: split
import pythoncom
import winerror
from win32com.server import factory, policy, util
from win32com.server.exception import COMException

LIFETIME_SECONDS = 900


class Members(policy.BasicWrapPolicy):
    """Late binding to the capitalized members of a plain object."""

    def _wrap_(self, double):
        super()._wrap_(double)
        self._obj_ = double
        self.names = sorted(name for name in dir(double) if name[0].isupper())

    def _getdispid_(self, name, flags):
        if name not in self.names:
            raise COMException(scode=winerror.DISP_E_UNKNOWNNAME)
        return 1 + self.names.index(name)

    def _invokeex_(self, dispid, lcid, flags, arguments, keywords, provider):
        if dispid == pythoncom.DISPID_NEWENUM and isinstance(self._obj_, list):
            return util.NewEnum([marshalled(item) for item in self._obj_])
        if not 0 < dispid <= len(self.names):
            raise COMException(scode=winerror.DISP_E_MEMBERNOTFOUND)
        name = self.names[dispid - 1]
        try:
            if flags & pythoncom.DISPATCH_PROPERTYPUT:
                return setattr(self._obj_, name, arguments[0])
            member = getattr(self._obj_, name)
            if not isinstance(member, FunctionType | MethodType):
                return marshalled(member)
            if flags & pythoncom.DISPATCH_METHOD:
                return marshalled(member(*arguments))
        except Exception as error:
            raise COMException(str(error.args[-1:]), winerror.E_FAIL) from None
        raise COMException(scode=winerror.DISP_E_MEMBERNOTFOUND)


def marshalled(value):
    if isinstance(value, tuple):
        return list(value)  # An array. pywin32 would take a tuple for several results.
    is_plain = isinstance(value, bool | int | float | str | None)
    return value if is_plain else util.wrap(value, usePolicy=Members)


def keep_interfaces():
    """Export one idle object of each kind for the life of this process.

    Wine unregisters an interface when its last object is released, and waits for ever there if the
    previous call to that interface ends at the same moment (a race in RpcServerUnregisterIf).
    """
    for interface, idle in [
        (pythoncom.IID_IClassFactory, pythoncom.MakePyFactory(pythoncom.IID_NULL)),
        (pythoncom.IID_IDispatch, marshalled(object())),
        (pythoncom.IID_IEnumVARIANT, util.NewEnum([])),
    ]:
        how = (pythoncom.MSHCTX_LOCAL, pythoncom.MSHLFLAGS_TABLESTRONG)
        pythoncom.CoMarshalInterface(pythoncom.CreateStreamOnHGlobal(), interface, idle, *how)


if __name__ == "__main__":
    program = Path(sys.executable)
    os.environ["COM_DOUBLE_FOLDER"] = str(program.parents[1])
    sys.stderr = program.with_suffix(f".{os.getpid()}.errors").open("w", buffering=1)
    module, name, clsid = program.with_suffix(".txt").read_text().split()
    double = getattr(importlib.import_module(module), name)
    policy.CreateInstance = lambda *_: marshalled(double())
    # Free threading spares each call a trip through a message loop.
    pythoncom.CoUninitialize()
    pythoncom.CoInitializeEx(pythoncom.COINIT_MULTITHREADED)
    keep_interfaces()
    registration = factory.RegisterClassFactories([clsid], pythoncom.REGCLS_SINGLEUSE)
    print("registered", flush=True)
    time.sleep(LIFETIME_SECONDS)
