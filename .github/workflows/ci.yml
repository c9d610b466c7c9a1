name: CI

on:
  push:
    branches: [main]
  pull_request:
  schedule:
    - cron: "0 5 1 * *" # new releases of the dependencies can break an unchanged package

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          # The last one becomes the default.
          python-version: |
            3.13
            3.11
          cache: pip
      - run: bash .ci/run

  systems:
    name: tests on ${{ matrix.os }}
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.13"
          cache: pip
      - run: python -m pip install --editable ".[test]"
      - run: python -m pytest

  versions:
    name: tests with ${{ matrix.name }}
    strategy:
      fail-fast: false
      matrix:
        include:
          - name: the lowest allowed versions
            pin: uv pip compile --resolution lowest-direct --only-binary ":all:" pyproject.toml
          # On Python 3.11 this brings an anndata that cannot write Arrow strings.
          - name: pandas 3 and pyarrow
            pin: echo "pandas>=3"
            also: pyarrow
            # That anndata also fails on the input files of other tests, and on backed sparse matrices with SciPy 1.17.
            tests: tests/_store tests/_input tests/pp tests/get tests/tl
              --ignore tests/_input/test_chunks.py
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: python -m pip install uv
      - run: ${{ matrix.pin }} > "$RUNNER_TEMP/pins.txt"
      - run: uv pip install --system --constraint "$RUNNER_TEMP/pins.txt" --editable ".[test]" ${{ matrix.also }}
      - run: python -m pytest ${{ matrix.tests }}
