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
import win32event
from win32com.server import factory, policy


@contextmanager
def launching(classes):
    """Answer for each CLSID in `classes`, which gives its server's own CLSID and command."""
    stop = win32event.CreateEvent(None, 0, 0, None)
    with (
        mock.patch.object(policy, "CreateInstance", partial(launch, classes)),
        ThreadPoolExecutor(1, initializer=pythoncom.CoInitialize) as thread,
    ):
        uses = pythoncom.REGCLS_MULTIPLEUSE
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
    with server.stdout:
        assert server.stdout.readline(), "the server ended before it had registered its class"
    return pythoncom.CoCreateInstance(clsid, None, pythoncom.CLSCTX_LOCAL_SERVER, interface)


def answer_until(stop):
    wait = ([stop], False, win32event.INFINITE, win32event.QS_ALLINPUT)
    while win32event.MsgWaitForMultipleObjects(*wait) != win32event.WAIT_OBJECT_0:
        pythoncom.PumpWaitingMessages()
