# The README's two commands on hosted Windows and macOS runners. This workflow has not been run.
name: tests

on: [push, pull_request]

permissions:
  contents: read

jobs:
  readme:
    strategy:
      fail-fast: false
      matrix:
        os: [windows-latest, macos-latest]
        python: ["3.11", "3.13"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: python -m pip install . && python -m socsurrogate design evaporator --report evaporator.html
      - run: python -m pip install ".[test]" && python -m pytest -n 2
