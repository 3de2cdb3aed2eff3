# These jobs have not been run: see CONTRIBUTING.md.
name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  test:
    name: Test on ${{ matrix.os }}, Python ${{ matrix.python }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        python: ["3.12"]
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
          cache: pip
          cache-dependency-path: constraints.txt
      - if: runner.os == 'Linux'
        run: sudo apt-get update && sudo apt-get install -y graphviz
      - run: python -m pip install --constraint constraints.txt --editable ".[dev]"
      - name: Run the demo in the system's own encoding
        run: mmodels demo --out out/demo
      - run: python -m pytest --numprocesses 2 --dist loadfile
        env:
          PYTHONUTF8: "1" # The tests' own files are UTF-8.

  versions:
    name: Test the ${{ matrix.end }} versions
    runs-on: ubuntu-latest
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        include:
          - {end: lowest, python: "3.12"}
          - {end: newest, python: "3.14"}
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - run: sudo apt-get update && sudo apt-get install -y graphviz
      - run: make test-${{ matrix.end }} PYTHON=python

  package:
    name: Lint, and build the manual and the package
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
          cache: pip
          cache-dependency-path: constraints.txt
      - run: make lint docs first-notebook install-check
      - uses: actions/upload-artifact@v5
        with:
          name: manual-and-package
          path: |
            out/docs
            dist
