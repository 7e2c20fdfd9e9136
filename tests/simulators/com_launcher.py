"""A stand-in for the service by which Windows starts a COM server, which Wine lacks.

Wine starts the server as a child of its client. It would then end with a killed worker whatever
the adapter did. Wine also looks for it only once a second, and gives up after thirty.
"""

import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from unittest import mock

import pythoncom
import win32api
import win32con
import win32event
from com_server import keep_interfaces
from win32com.server import factory, policy

HANDLES = []


def reserve_number(pid):
    """Keep Wine from giving a server's process number to another, by holding a handle to it.

    Wine names the server's pipe after that number. A client that had met a dead server with the
    same number would use its old connection, and fail.
    """
    HANDLES.append(win32api.OpenProcess(win32con.SYNCHRONIZE, False, pid))


@contextmanager
def launching(classes):
    """Answer for each CLSID in `classes`, which gives its server's own CLSID and command."""
    stop = win32event.CreateEvent(None, 0, 0, None)
    with (
        mock.patch.object(policy, "CreateInstance", partial(launch, classes)),
        ThreadPoolExecutor(1, initializer=pythoncom.CoInitialize) as thread,
    ):
        uses = pythoncom.REGCLS_MULTIPLEUSE
        thread.submit(keep_interfaces).result()
        registration = thread.submit(factory.RegisterClassFactories, [*classes], uses).result()
        thread.submit(answer_until, stop)
        try:
            yield
        finally:
            win32event.SetEvent(stop)
            thread.submit(factory.RevokeClassFactories, registration).result()
            thread.submit(pythoncom.CoUninitialize).result()


def launch(classes, requested, interface):
    clsid, command = classes[str(requested)]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    server = subprocess.Popen(f"{command} -Embedding", **pipes)
    reserve_number(server.pid)
    with server.stdout:
        assert server.stdout.readline(), "the server ended before it had registered its class"
    return pythoncom.CoCreateInstance(clsid, None, pythoncom.CLSCTX_LOCAL_SERVER, interface)


def answer_until(stop):
    wait = ([stop], False, win32event.INFINITE, win32event.QS_ALLINPUT)
    while win32event.MsgWaitForMultipleObjects(*wait) != win32event.WAIT_OBJECT_0:
        pythoncom.PumpWaitingMessages()
