"""A stand-in for the PRO/II server, with the habits that its public clients imply.

The database is a JSON file. The solver sees only what was committed and saved, and changes the
file. An open database is stale after a run, and a failed run spoils the file for later ones.
"""

import json
from pathlib import Path

import server_double as server
from pythoncom import com_error
from server_double import REFUSED

UNSET = -1.5e35


class Item:
    def __init__(self, values, is_writable):
        self.values, self.is_writable, self.pending = values, is_writable, dict(values)

    def GetAttribute(self, attribute, index=-1):
        if attribute not in self.values:
            raise com_error(REFUSED, f"No attribute {attribute}")
        value = self.values[attribute]
        if isinstance(value, list):
            return tuple(value) if index == -1 else value[index]
        return value

    def PutAttribute(self, value, attribute):
        if self.is_writable and type(value) is float:
            self.pending[attribute] = value
            return True
        return False

    def Commit(self, check):
        self.values.update(self.pending)


class Database:
    def __init__(self, path):
        self.path = Path(path)
        self.case = json.loads(self.path.read_text())
        self.case.setdefault("outputs", dict.fromkeys(self.case["results"], UNSET))

    def ActivateObject(self, kind, name):
        if (kind, name) == ("Stream", "FEED"):
            return Item(self.case["inputs"], True)
        if (kind, name) == ("Stream", "TOP/1"):
            return Item({"TotalComposition": [0.25, 0.75]}, False)
        if (kind, name) == ("Flash", "F1"):
            return Item(self.case["outputs"], False)
        if self.case.get("is_raw"):
            return None
        raise com_error(REFUSED, "No such object")

    def GetObjectNames(self, kind):
        return {"Stream": ("FEED", "TOP/1"), "Flash": "F1"}[kind]

    def save(self):
        self.path.write_text(json.dumps(self.case))
        return True

    def bound(self, method):
        # Late binding may run a method without arguments as soon as it is fetched.
        return method() if self.case.get("is_raw") else method

    CheckData = property(lambda self: self.bound(lambda: True))
    DbsSaveDb = property(lambda self: self.bound(self.save))


class Server:
    def __init__(self):
        self.process = server.Process("p2oledbs.exe")
        self.is_ready, self.messages = False, []

    def __del__(self):
        if hasattr(self, "process"):
            self.process.end()

    def Initialize(self):
        self.is_ready = True
        return True

    def SetOption(self, name, value):
        assert isinstance(value, str)

    def Import(self, path):
        Path(path).with_suffix(".prz").write_bytes(Path(path).read_bytes())
        return 1

    def OpenDatabase(self, path):
        self.process.check()
        assert self.is_ready
        return Database(path)

    def GetSecuritySeat(self, seat):
        server.log(server.folder() / "seats.log", "taken")

    def ReleaseSecuritySeat(self):
        server.log(server.folder() / "seats.log", "released")

    def RunCalcs(self, path):
        database = self.OpenDatabase(path)
        case = database.case
        outputs, trouble = server.solve(case, case["inputs"], self.process)
        code, message = {
            server.WARNS: (2, (2, "TRAY 3 IS NEARLY DRY")),
            server.BLOCK_ERROR: (3, (3, "FLASH FAILED")),
            server.UNCONVERGED: (4, (3, "RECYCLE NOT CONVERGED")),
            server.NO_LICENCE: (-2, (4, "SECURITY CHECK FAILED")),
        }.get(trouble, (1, (1, "PROBLEM SOLUTION REACHED")))
        code = 0 if case.get("is_spoilt") else code
        self.messages.append(message)
        case["is_spoilt"] = code not in (1, 2)
        if not case["is_spoilt"]:
            case["outputs"] = (
                dict.fromkeys(outputs, UNSET) if trouble == server.NO_VALUE else outputs
            )
        database.save()
        return code

    @property
    def MsgCount(self):
        return len(self.messages)

    def MsgSeverity(self, number):
        return self.messages[number][0]

    def MsgText(self, number):
        return self.messages[number][1]

    def ClearMsgs(self):
        self.messages.clear()
