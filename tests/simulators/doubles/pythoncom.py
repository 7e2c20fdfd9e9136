depth = 0


class com_error(Exception):
    def __init__(self, hresult, text):
        super().__init__(hresult, text, None, None)
        self.hresult = hresult


def CoInitialize():
    global depth
    depth += 1


def CoUninitialize():
    global depth
    depth -= 1
